package wishes

import (
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Export returns the policy in force: the settings that have been set, the file's entries, and after those what commands have set.
func Export(p *picture.Picture) *pb.Policy {
	file := p.State.Policy
	policy := &pb.Policy{
		Settings: map[string]string{}, Windows: file.GetWindows(),
		Hosts: slices.Concat(file.GetHosts(), commandedHosts(p)), Vms: slices.Concat(file.GetVms(), commandedVMs(p)),
	}
	for _, name := range settingtext.Names() {
		if settingtext.Has(p.State.Settings, name) {
			policy.Settings[name] = settingtext.Get(p.State.Settings, name)
		}
	}
	return policy
}

func commandedHosts(p *picture.Picture) []*pb.Entry {
	g := gatherer{keys: policyfile.HostKeys}
	for _, s := range hostSubjects(p) {
		g.add(policyfile.Literal(s.name), s.own.GetValues())
	}
	return g.entries
}

// commandedVMs leaves out the values of the tasks that jobs have made, which end with them.
func commandedVMs(p *picture.Picture) []*pb.Entry {
	joined := map[string][]*pb.Rule{}
	for _, rule := range rules.Sorted(p.State) {
		for _, uuid := range Commanded(rule) {
			joined[uuid] = append(joined[uuid], rule)
		}
	}
	var all []subject
	for _, record := range p.State.Vms {
		if len(joined[record.Uuid])+len(record.Own.GetValues()) > 0 {
			all = append(all, vmSubject(record))
		}
	}
	if len(all) == 0 {
		return nil
	}
	slices.SortFunc(all, byName)
	x, g, bearers := indexesOf(p.State.Policy).vms, gatherer{keys: policyfile.VMKeys}, map[string]int{}
	eachVM(p, func(s subject) { bearers[s.name]++ })
	for _, s := range all {
		values := withRules(p, x.values(s), joined[s.id])
		if !p.MadeForJob(p.State.Vms[s.id]) {
			maps.Copy(values, s.own.GetValues())
		}
		if bearers[s.name] > 1 || s.name == "" {
			g.add(s.id, values)
		} else {
			g.add(policyfile.Literal(s.name), values)
		}
	}
	return g.entries
}

// withRules returns the values that put a VM in some rules. A value replaces the file's, where a rule adds to it, so it has both.
func withRules(p *picture.Picture, filed map[string]string, joined []*pb.Rule) map[string]string {
	values := map[string]string{}
	for _, rule := range joined {
		key := policyfile.KeyOf(rule)
		value, begun := values[key.Name]
		if !begun {
			value = filed[key.Name]
		}
		switch items := policyfile.Items(value); {
		case key.NamesGroups():
			values[key.Name] = policyfile.List(append(items, rule.Name))
		case len(items) == 0:
			values[key.Name] = policyfile.List(rule.Hosts)
		default:
			values[key.Name] = policyfile.List(rules.Intersect(p.HostsNamed(items), rule.Hosts))
		}
	}
	return values
}

// gatherer makes one entry for all that have the same values.
type gatherer struct {
	keys    policyfile.Keys
	entries []*pb.Entry
	byText  map[string]*pb.Entry
}

func (g *gatherer) add(pattern string, values map[string]string) {
	if len(values) == 0 {
		return
	} else if g.byText == nil {
		g.byText = map[string]*pb.Entry{}
	}
	entry := &pb.Entry{Values: values}
	text := g.keys.Text(entry)
	if g.byText[text] == nil || len(g.byText[text].Match) == policyfile.MaxItems {
		g.byText[text], g.entries = entry, append(g.entries, entry)
	}
	g.byText[text].Match = append(g.byText[text].Match, pattern)
}
