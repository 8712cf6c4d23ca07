package model

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// CheckMeetable refuses the hard rules and pins of some VMs if the planner cannot obey them even
// with the cluster to themselves: every host up and empty, but for the VMs that rules link them to.
func CheckMeetable(ctx context.Context, p *picture.Picture, uuids []string) error {
	m := newModel(p)
	for _, host := range p.Hosts {
		// The size of a host that has not reported is unknown, and no ground for a refusal.
		memory := int64(units.PiB)
		if host.Report.GetLoad() != nil {
			memory = host.Capacity() - host.Record.GetIntent().GetReservedMemory()
		}
		m.addHost(host, memory)
		m.Hosts[len(m.Hosts)-1].State = sched.Up
	}
	var asTheyRun []sched.Move
	for _, uuid := range m.linked(uuids) {
		vm := cmp.Or(p.VM(uuid), &picture.VM{UUID: uuid, Name: p.NameOf(uuid) + "@" + uuid, Record: p.State.Vms[uuid]})
		added := m.add(vm, "")
		added.Need, added.Guarantee, added.Job, added.SoftApart, added.SoftApartZones = 0, 0, "", nil, nil
		if host := rules.PinnedTo(vm); host != "" {
			added.Allowed = []string{host}
		}
		asTheyRun = append(asTheyRun, sched.Move{VM: added.Name, To: vm.HostName()})
	}
	// Rules that hold already need no search, which might miss the one placement that meets them.
	if sched.CheckMoves(m.Problem, asTheyRun) == nil {
		return nil
	}
	plan, err := m.admit(ctx)
	if err != nil || len(plan.Unplaced) == 0 {
		return err
	}
	return rules.Refuse(m.Guests[m.index(plan.Unplaced[0].VM)].UUID, "no placement obeys the rules and pins, even on empty hosts: %s is left over, since %s; "+
		"an apart rule can be made --soft, which in a file is soft_apart", plan.Unplaced[0].VM, plan.Unplaced[0].Reason)
}

// linked returns the VMs that hard rules tie to some, at any remove. It leaves out those that no hard rule names.
func (m *Model) linked(uuids []string) []string {
	members := map[string][]string{}
	for uuid, constraint := range m.constraints {
		for _, group := range constraint.Groups() {
			members[group] = append(members[group], uuid)
		}
	}
	found := map[string]bool{}
	for next := slices.Clone(uuids); len(next) > 0; next = next[1:] {
		constraint := m.constraints[next[0]]
		for _, group := range constraint.Groups() {
			next, members[group] = append(next, members[group]...), nil
		}
		if constraint.Allowed != nil || len(constraint.Groups()) > 0 {
			found[next[0]] = true
		}
	}
	return slices.Sorted(maps.Keys(found))
}
