package wishes

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// RuleChange is a rule as it was and as it is. Either is nil if there is none.
type RuleChange struct {
	From, To *pb.Rule
	// Joined and Left are the names of VMs.
	Joined, Left []string
}

// rulesOf returns the rules that some values put a VM in.
func (r *resolver) rulesOf(values map[string]string) (all []*pb.Rule) {
	join := func(name string, like *pb.Rule) *pb.Rule {
		if r.rules[name] == nil {
			r.rules[name] = &pb.Rule{Name: name, Kind: like.Kind, Soft: like.Soft, Zones: like.Zones}
		}
		all = append(all, r.rules[name])
		return r.rules[name]
	}
	for _, key := range r.x.keys.All {
		switch items := policyfile.Items(values[key.Name]); {
		case key.Rule == nil || len(items) == 0:
		case key.NamesGroups():
			for _, name := range items {
				join(name, key.Rule)
			}
		default:
			if rule := join(hostRuleName(key, items), key.Rule); rule.Hosts == nil {
				rule.Hosts = hostsLeft(r.p, key, items)
			}
		}
	}
	return all
}

// hostRuleName has a colon, which the names of groups cannot have.
func hostRuleName(key policyfile.Key, items []string) string {
	const longest = 60
	name := key.Name + ":" + strings.Join(items, ",")
	if len(name) > longest {
		sum := sha256.Sum256([]byte(name))
		return fmt.Sprintf("%.40s...%x", name, sum[:8])
	}
	return name
}

// hostsLeft lists the hosts that the key allowed or avoid leaves to a VM.
func hostsLeft(p *picture.Picture, key policyfile.Key, items []string) (left []string) {
	named := p.HostsNamed(items)
	for _, host := range p.Hosts {
		if _, is := slices.BinarySearch(named, host.Name); is == (key.Name == policyfile.Allowed) {
			left = append(left, host.Name)
		}
	}
	if left == nil {
		return []string{rules.NoHost}
	}
	return left
}

// Commanded lists the members of a rule that commands have named, and that the file does not.
func Commanded(rule *pb.Rule) []string { return without(rule.GetVms(), rule.GetMatched()) }

func without(all, some []string) (rest []string) {
	if slices.Equal(all, some) {
		return nil
	}
	left := make(map[string]bool, len(some))
	for _, item := range some {
		left[item] = true
	}
	for _, item := range all {
		if !left[item] {
			rest = append(rest, item)
		}
	}
	return rest
}

// replaceMatched gives each rule the members that the resolver has seen, beside those that commands have named.
func (r *resolver) replaceMatched(stored map[string]*pb.Rule) {
	names := slices.Collect(maps.Keys(r.rules))
	for name, rule := range stored {
		if len(rule.Matched) > 0 && r.rules[name] == nil {
			names = append(names, name)
		}
	}
	for _, name := range names {
		was, is := stored[name], r.rules[name]
		if is == nil {
			is = proto.CloneOf(was)
			is.Matched = nil
		}
		if is.Vms = append(without(Commanded(was), is.Matched), is.Matched...); len(is.Vms) == 0 {
			delete(stored, name)
		} else if !proto.Equal(was, is) {
			stored[name] = is
		}
	}
}

// ruleChanges lists how the rules differ from earlier ones.
func ruleChanges(state *pb.State, before map[string]*pb.Rule) (changes []RuleChange) {
	names := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(state.Rules))
	slices.Sort(names)
	nameAll := func(uuids []string) []string {
		for i, uuid := range uuids {
			uuids[i] = cmp.Or(state.Vms[uuid].GetName(), uuid)
		}
		return uuids
	}
	for _, name := range slices.Compact(names) {
		if was, is := before[name], state.Rules[name]; was != is {
			changes = append(changes, RuleChange{was, is, nameAll(without(is.GetVms(), was.GetVms())), nameAll(without(was.GetVms(), is.GetVms()))})
		}
	}
	return changes
}

// Rules returns the rules that VMs which are not in the log yet would join, as those would then be.
func Rules(p *picture.Picture, records ...*pb.VMRecord) map[string]*pb.Rule {
	r := newResolver(p)
	for _, record := range records {
		r.resolve(vmSubject(record))
	}
	for name, rule := range r.rules {
		stored := p.State.Rules[name]
		added := without(rule.Matched, stored.GetVms())
		rule.Vms, rule.Matched = slices.Concat(stored.GetVms(), added), slices.Concat(stored.GetMatched(), added)
	}
	return r.rules
}

// eachGroup visits each use of a group's name in a policy.
func eachGroup(policy *pb.Policy, visit func(entry *pb.Entry, key policyfile.Key, name string)) {
	for _, entry := range policy.GetVms() {
		for _, key := range policyfile.VMKeys.All {
			if key.NamesGroups() {
				for _, name := range policyfile.Items(entry.Values[key.Name]) {
					visit(entry, key, name)
				}
			}
		}
	}
}

// Groups returns the names of a policy's groups, which need have no member yet, by sched.NameKey.
func Groups(policy *pb.Policy) map[string]string {
	groups := map[string]string{}
	eachGroup(policy, func(_ *pb.Entry, _ policyfile.Key, name string) { groups[sched.NameKey(name)] = name })
	return groups
}
