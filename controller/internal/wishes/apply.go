package wishes

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// maxLoose bounds the patterns that have to be tried on every name.
const maxLoose = 1000

// Apply puts a file's entries and windows in the place of the last file's. The file has the last word on
// each value that it gives. What commands have set beside those stays, unless it is to be pruned.
func Apply(e *edit.Editor, file *policyfile.File, prune bool) (Changes, error) {
	x := indexesOf(file.Policy)
	if loose := len(x.vms.loose) + len(x.hosts.loose); loose > maxLoose {
		return Changes{}, file.Errorf(0, "%d patterns both begin and end with a wildcard, and the limit is %d", loose, maxLoose)
	}
	if err := checkGroups(e.State, file, prune); err != nil {
		return Changes{}, err
	}
	if !proto.Equal(e.State.Policy, file.Policy) {
		e.State.Policy = file.Policy
	}
	p := e.Picture()
	for _, s := range hostSubjects(p) {
		if own := x.hosts.takeOver(e, s, prune); own != nil {
			e.Host(s.id).Own = own
		}
	}
	for _, record := range p.Records(func(record *pb.VMRecord) bool { return len(record.Own.GetValues()) > 0 && !p.MadeForJob(record) }) {
		if own := x.vms.takeOver(e, vmSubject(record), prune); own != nil {
			e.VM(record.Uuid).Own = own
		}
	}
	before := maps.Clone(e.State.Rules)
	takeOverRules(e, x.vms, prune)
	return enforce(e, before), nil
}

// checkGroups refuses a group that would be one with a rule of another sort that a command has added.
func checkGroups(state *pb.State, file *policyfile.File, prune bool) (err error) {
	added := map[string]*pb.Rule{}
	for _, rule := range state.Rules {
		if !prune && len(rule.Vms) > len(rule.Matched) {
			added[sched.NameKey(rule.Name)] = rule
		}
	}
	if len(added) == 0 {
		return nil
	}
	eachGroup(file.Policy, func(entry *pb.Entry, key policyfile.Key, name string) {
		if rule := added[sched.NameKey(name)]; err == nil && rule != nil && (rule.Name != name || policyfile.KeyOf(rule).Name != key.Name) {
			err = file.Errorf(file.Lines[entry], "%s: a command has added the %s rule %s; give the group %s another name, or run 'vcsched rule remove %[3]s'",
				key.Name, policyfile.KeyOf(rule).Name, rule.Name, name)
		}
	})
	return err
}

// takeOver returns what is left of a subject's own entry beside the file, or nil if all of it is.
func (x *index) takeOver(e *edit.Editor, s subject, prune bool) *pb.Entry {
	was := s.own.GetValues()
	s.own = &pb.Entry{Values: maps.Clone(was)}
	// Tags are the first key, so that the others are judged by the entries that match in the end.
	for _, key := range x.keys.All {
		value, own := was[key.Name]
		if !own {
			continue
		}
		i := x.giver(x.matching(s), key.Name)
		if i >= 0 && x.entries[i].Values[key.Name] != value {
			e.Warn(reason.OverridesCommand.With(x.describe(i), key.Name, s.name, key.Text(value)))
		}
		if i >= 0 || prune {
			delete(s.own.Values, key.Name)
		}
	}
	if len(s.own.Values) == len(was) {
		return nil
	}
	return s.own
}

// takeOverRules drops the members that commands have named, if they are to be pruned or the file allows them just the same
// hosts. A group needs no such step, since it is known by its name.
func takeOverRules(e *edit.Editor, x *index, prune bool) {
	for name, rule := range e.State.Rules {
		dropped := slices.DeleteFunc(Commanded(rule), func(uuid string) bool {
			record := e.State.Vms[uuid]
			return !prune && (len(rule.Hosts) == 0 || record == nil || x.values(vmSubject(record))[policyfile.Allowed] != policyfile.List(rule.Hosts))
		})
		if len(dropped) == len(rule.Vms) {
			delete(e.State.Rules, name)
		} else if len(dropped) > 0 {
			rule = proto.CloneOf(rule)
			rule.Vms, e.State.Rules[name] = without(rule.Vms, dropped), rule
		}
	}
}

// Line returns the line of the entry of a file that gives a VM a key's value, or 0.
func Line(file *policyfile.File, record *pb.VMRecord, key string) int {
	return indexesOf(file.Policy).vms.line(file, vmSubject(record), key)
}

// HostLine is Line for a host.
func HostLine(file *policyfile.File, record *pb.HostRecord, key string) int {
	return indexesOf(file.Policy).hosts.line(file, hostSubject(record), key)
}

func (x *index) line(file *policyfile.File, s subject, key string) int {
	if i := x.giver(x.matching(s), key); i >= 0 {
		return file.Lines[x.entries[i]]
	}
	return 0
}

// ConfigFiles lists the VMs for which a file names a config. A job's tasks have the job's.
func ConfigFiles(p *picture.Picture, file *policyfile.File) (all []*pb.ConfigFile) {
	if !file.NamesConfigs() {
		return nil
	}
	x := indexesOf(file.Policy).vms
	for _, s := range vmSubjects(p) {
		if i := x.giver(x.matching(s), policyfile.Config); i >= 0 && x.entries[i].Values[policyfile.Config] != "" && !p.MadeForJob(p.State.Vms[s.id]) {
			all = append(all, &pb.ConfigFile{VmUuid: s.id, VmName: s.name, Entry: uint32(i)})
		}
	}
	return all
}
