// Package wishes works out what operators have asked for each VM and host.
//
// All that they ask for is entries. Those of the policy file match by pattern or by tag. What
// commands have set is one more, the VM's or the host's own, which has the last word. The result is
// stored, as each VM's wish, each host's intent and the rules, and the rest of the controller
// reads nothing else. So a policy costs time when it or the cluster's members change, and none in a round.
package wishes

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Change is the values that a VM or a host has got, and those that it had, by key.
type Change struct {
	// ID is a VM's UUID, or a host's name.
	ID, Name string
	From, To map[string]string
}

// Has reports whether a key's value changes.
func (c Change) Has(key string) bool {
	_, has := c.To[key]
	return has
}

// Changes are what Enforce has changed, by name.
type Changes struct {
	Hosts, VMs []Change
	Rules      []RuleChange
}

func vmSubject(record *pb.VMRecord) subject     { return subject{record.Uuid, record.Name, record.Own} }
func hostSubject(record *pb.HostRecord) subject { return subject{record.Name, record.Name, record.Own} }

func byName(a, b subject) int { return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.id, b.id)) }

// eachVM visits the VMs that have a record, running or not, and the whole guests that have none.
func eachVM(p *picture.Picture, visit func(subject)) {
	for _, record := range p.State.Vms {
		visit(vmSubject(record))
	}
	for _, host := range p.Hosts {
		for _, report := range host.Report.GetVms() {
			if p.State.Vms[report.Uuid] == nil && enum.Live(report.State) && !host.Down() {
				visit(subject{report.Uuid, report.Name, nil})
			}
		}
	}
}

func vmSubjects(p *picture.Picture) (all []subject) {
	eachVM(p, func(s subject) { all = append(all, s) })
	slices.SortFunc(all, byName)
	return slices.CompactFunc(all, func(a, b subject) bool { return a.id == b.id })
}

func hostSubjects(p *picture.Picture) (all []subject) {
	for _, host := range p.Hosts {
		if record := p.State.Hosts[host.Name]; record != nil {
			all = append(all, hostSubject(record))
		}
	}
	return all
}

// Enforce makes every intent, wish and rule follow from the entries.
func Enforce(e *edit.Editor) Changes { return enforce(e, maps.Clone(e.State.Rules)) }

// enforce tells how the rules differ from those before.
func enforce(e *edit.Editor, before map[string]*pb.Rule) (changes Changes) {
	x := indexesOf(e.State.Policy)
	for _, s := range hostSubjects(e.Picture()) {
		was, is := e.State.Hosts[s.id].Intent, &pb.Intent{}
		x.hosts.keys.Fill(is, x.hosts.inForce(s))
		if to := x.hosts.keys.Changed(was, is); len(to) > 0 {
			changes.Hosts = append(changes.Hosts, Change{s.id, s.name, x.hosts.keys.Changed(is, was), to})
			x.hosts.keys.Copy(e.Host(s.id).Intent, is)
		}
	}
	// Rules name hosts by their tags, so this picture must be taken after those have changed.
	p := e.Picture()
	r := newResolver(p)
	for _, s := range vmSubjects(p) {
		was, is := e.State.Vms[s.id].GetWish(), r.resolve(s)
		if from, to := r.compare(was, is); len(to) > 0 {
			changes.VMs = append(changes.VMs, Change{s.id, s.name, from, to})
			x.vms.keys.Copy(e.VM(s.id).Wish, is.wish)
		} else if len(is.rules) > 0 && e.State.Vms[s.id] == nil {
			// The record keeps its place and its name while it reboots.
			e.VM(s.id)
		}
	}
	r.replaceMatched(e.State.Rules)
	changes.Rules = ruleChanges(e.State, before)
	return changes
}

// resolver works out the wishes of many VMs, most of which match the same entries as some other.
type resolver struct {
	p     *picture.Picture
	x     *index
	known map[string]*resolved
	// rules has those that the VMs so far are in, with only Matched filled in.
	rules map[string]*pb.Rule
}

// resolved is what some entries come to.
type resolved struct {
	wish  *pb.Wish
	rules []*pb.Rule
	// defaults and values are the sides of the change for a VM that had no wish.
	defaults, values map[string]string
}

func newResolver(p *picture.Picture) *resolver {
	return &resolver{p, indexesOf(p.State.Policy).vms, map[string]*resolved{}, map[string]*pb.Rule{}}
}

// resolve also counts the VM among the members of its rules. What it returns is shared.
func (r *resolver) resolve(s subject) *resolved {
	places, own := r.x.matching(s), s.own.GetValues()
	var key []byte
	for _, i := range places {
		key = binary.AppendUvarint(key, uint64(i))
	}
	result := r.known[string(key)]
	if result == nil || len(own) > 0 {
		values := r.x.merge(places)
		maps.Copy(values, own)
		result = &resolved{wish: &pb.Wish{}, rules: r.rulesOf(values)}
		r.x.keys.Fill(result.wish, values)
		if len(own) == 0 {
			r.known[string(key)] = result
		}
	}
	for _, rule := range result.rules {
		rule.Matched = append(rule.Matched, s.id)
	}
	return result
}

// compare returns the values that differ between the wish that a VM had and what it is to have.
func (r *resolver) compare(was *pb.Wish, is *resolved) (from, to map[string]string) {
	if was != nil {
		if to = r.x.keys.Changed(was, is.wish); len(to) > 0 {
			from = r.x.keys.Changed(is.wish, was)
		}
		return from, to
	}
	if is.values == nil {
		is.defaults, is.values = r.x.keys.Changed(is.wish, was), r.x.keys.Changed(was, is.wish)
	}
	return is.defaults, is.values
}

// Keeper makes the policy hold for the VMs and hosts that appear, and for those that are renamed. Its zero value is ready.
type Keeper struct {
	// policy and members are those of the last pass that found nothing to change.
	policy  *pb.Policy
	members uint64
}

// Keep must come before anything else in an edit that acts on a new VM.
func (k *Keeper) Keep(e *edit.Editor) {
	policy := e.State.Policy
	if len(policy.GetVms())+len(policy.GetHosts()) == 0 {
		return
	}
	members := fingerprint(e.Picture())
	if policy == k.policy && members == k.members {
		return
	}
	changes := Enforce(e)
	var names reason.Names
	for _, change := range slices.Concat(changes.Hosts, changes.VMs) {
		names = append(names, change.Name)
	}
	for _, change := range changes.Rules {
		names = append(names, change.Joined...)
	}
	if len(names) > 0 {
		slices.Sort(names)
		e.Record("policy.match", "", "the policy now holds for "+slices.Compact(names).String())
	} else if len(changes.Rules) == 0 {
		// An edit that changes something may yet fail to commit, so only this one shows that all is in order.
		k.policy, k.members = policy, members
	}
}

var seed = maphash.MakeSeed()

// fingerprint changes when a VM or a host comes, goes or is renamed, and when a record or a rule's member is dropped.
func fingerprint(p *picture.Picture) (sum uint64) {
	add := func(s subject) { sum += maphash.String(seed, s.id) * (maphash.String(seed, s.name) | 1) }
	eachVM(p, add)
	for _, s := range hostSubjects(p) {
		add(s)
	}
	for _, rule := range p.State.Rules {
		sum += uint64(len(rule.Matched)) << 32
	}
	return sum + uint64(len(p.State.Vms))
}

// Expect gives the records of VMs that are not in the log yet an entry of their own, and the wishes that follow.
func Expect(p *picture.Picture, own *pb.Entry, records ...*pb.VMRecord) {
	r := newResolver(p)
	for _, record := range records {
		record.Own = own
		record.Wish = r.resolve(vmSubject(record)).wish
	}
}

// Match reports whether any entry of the policy file matches one of some VMs.
func Match(p *picture.Picture, records ...*pb.VMRecord) bool {
	x := indexesOf(p.State.Policy).vms
	return slices.ContainsFunc(records, func(record *pb.VMRecord) bool { return len(x.matching(vmSubject(record))) > 0 })
}
