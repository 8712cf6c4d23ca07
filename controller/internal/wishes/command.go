package wishes

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// CommandVM makes what a command has just changed in a record's wish the VM's own. The record must be one that is being edited.
func CommandVM(e *edit.Editor, record *pb.VMRecord, was *pb.Wish) {
	x := indexesOf(e.State.Policy).vms
	record.Own = x.command(e, vmSubject(record), was, record.Wish)
	x.keys.Fill(record.Wish, x.inForce(vmSubject(record)))
	if !slices.Equal(was.GetTags(), record.Wish.Tags) {
		Enforce(e)
	}
}

// CommandHost is CommandVM for a host's intent.
func CommandHost(e *edit.Editor, record *pb.HostRecord, was *pb.Intent) {
	x := indexesOf(e.State.Policy).hosts
	record.Own = x.command(e, hostSubject(record), was, record.Intent)
	x.keys.Fill(record.Intent, x.inForce(hostSubject(record)))
	if !slices.Equal(was.GetTags(), record.Intent.Tags) {
		Enforce(e)
	}
}

// command returns a subject's own entry after a change. That has only the values which differ from
// the file's, so a command that sets a value back leaves no trace.
func (x *index) command(e *edit.Editor, s subject, was, is proto.Message) *pb.Entry {
	changed, own := x.keys.Changed(was, is), &pb.Entry{Values: map[string]string{}}
	maps.Copy(own.Values, s.own.GetValues())
	maps.Copy(own.Values, changed)
	s.own = own
	places, filed := x.matching(s), is.ProtoReflect().New().Interface()
	x.keys.Fill(filed, x.merge(places))
	differing := x.keys.Changed(filed, is)
	for _, key := range slices.Sorted(maps.Keys(changed)) {
		// A command that asks for the default by name asks for the file's.
		if value, differs := differing[key]; !differs || x.keys.IsUnset(key, value) {
			delete(own.Values, key)
		} else if i := x.giver(places, key); i >= 0 {
			e.Warn(reason.OverridesPolicy.With(key, s.name, x.describe(i)))
		}
	}
	return own
}

func (x *index) describe(i int) string {
	return fmt.Sprintf("entry %d (%s)", i+1, policyfile.Selector(x.entries[i]))
}

// sources says where each value that is not a default comes from.
func (x *index) sources(s subject) (all []*pb.Source) {
	places := x.matching(s)
	for _, key := range x.keys.All {
		if value, own := s.own.GetValues()[key.Name]; own {
			all = append(all, &pb.Source{Key: key.Name, Value: key.Text(value), From: "vcsched " + key.Command})
		} else if i := x.giver(places, key.Name); i >= 0 {
			all = append(all, &pb.Source{Key: key.Name, Value: key.Text(x.entries[i].Values[key.Name]), From: x.describe(i)})
		}
	}
	return all
}

// VMSources says which entry or command gave a VM each of its values and rules.
func VMSources(p *picture.Picture, vm *picture.VM) []*pb.Source {
	s := subject{vm.UUID, cmp.Or(vm.Record.GetName(), vm.Report.GetName()), vm.Record.GetOwn()}
	all := indexesOf(p.State.Policy).vms.sources(s)
	if job := p.State.Jobs[vm.Record.GetJob()]; job.GetConfig() != "" {
		submitted := OfTasks(job).Values
		for _, source := range all {
			if value, given := submitted[source.Key]; given && value == s.own.GetValues()[source.Key] {
				source.From = "job " + job.Name
			}
		}
	}
	for _, rule := range rules.Of(p.State, vm.UUID) {
		if key, value := policyfile.KeyOf(rule), rule.Name; !slices.Contains(rule.Matched, vm.UUID) {
			if key.NamesHosts() {
				value = policyfile.List(rule.Hosts)
			}
			all = append(all, &pb.Source{Key: key.Name, Value: key.Text(value), From: "vcsched " + key.Command + " " + rule.Name})
		}
	}
	return all
}

// HostSources is VMSources for a host.
func HostSources(p *picture.Picture, host *picture.Host) []*pb.Source {
	return indexesOf(p.State.Policy).hosts.sources(subject{host.Name, host.Name, host.Record.GetOwn()})
}

// OfTasks returns the entry that a job gives each of its tasks. A priority of 1 is what a job has that asks for none.
func OfTasks(job *pb.Job) *pb.Entry {
	wish := &pb.Wish{StatedNeed: job.Need, Guarantee: job.Guarantee, Restart: job.Restart}
	if job.Priority != 1 {
		wish.Priority = job.Priority
	}
	return policyfile.VMKeys.Own(wish)
}
