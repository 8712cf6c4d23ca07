package sched

import (
	"fmt"
	"slices"
)

// A replay is the cluster part-way through a list of moves. It works on the
// problem itself, and is kept naive, so that it is a second opinion on the planners.
type replay struct {
	Problem
	hosts map[string]*replayHost
	vms   map[string]int
	// start and at give each VM's host, or nil.
	start, at []*replayHost
	// arrivals lists the VMs that have ever been at a spot. Some may have left it.
	arrivals map[spot][]int
	bytes    Bytes
	moves    int
}

type replayHost struct {
	Host
	used                  Bytes
	allocated, guaranteed Cores
	// serves is true beside a service, where every VM is owed enough to stay alive.
	serves bool
}

// A spot is where at most one VM of a group may be: on a host, or in a zone.
type spot struct {
	group, zone string
	host        *replayHost
	byZone      bool
}

func (h *replayHost) spot(group string, byZone bool) spot {
	if byZone && h.Zone != "" {
		return spot{group: group, zone: h.Zone, byZone: true}
	}
	return spot{group: group, host: h, byZone: byZone}
}

func (h *replayHost) spots(v *VM) []spot {
	var spots []spot
	for _, group := range v.Apart {
		spots = append(spots, h.spot(group, false))
	}
	for _, group := range v.ApartZones {
		spots = append(spots, h.spot(group, true))
	}
	return spots
}

func newReplay(p Problem) (*replay, error) {
	if err := p.validate(); err != nil {
		return nil, err
	}
	r := &replay{
		Problem:  p,
		hosts:    make(map[string]*replayHost, len(p.Hosts)),
		vms:      make(map[string]int, len(p.VMs)),
		at:       make([]*replayHost, len(p.VMs)),
		arrivals: map[spot][]int{},
	}
	for i, h := range p.Hosts {
		r.hosts[h.Name] = &replayHost{Host: h}
		if len(r.hosts) <= i {
			return nil, fmt.Errorf("two hosts are named %q", h.Name)
		}
	}
	for i := range p.VMs {
		v := &p.VMs[i]
		r.vms[v.Name] = i
		if len(r.vms) <= i {
			return nil, fmt.Errorf("two VMs are named %q", v.Name)
		}
		switch h := r.hosts[v.Host]; {
		case h == nil && v.Host != "":
			return nil, fmt.Errorf("VM %q is on the unknown host %q", v.Name, v.Host)
		case h != nil && h.State != Down:
			r.put(i, h)
		}
	}
	r.start = slices.Clone(r.at)
	return r, nil
}

func (r *replay) put(i int, h *replayHost) {
	v := &r.VMs[i]
	if from := r.at[i]; from != nil {
		from.used -= v.Memory
	}
	r.at[i], h.used = h, h.used+v.Memory
	for _, s := range h.spots(v) {
		r.arrivals[s] = append(r.arrivals[s], i)
	}
}

// move makes a move, or says why it may not. After a refusal the replay is of no more use.
func (r *replay) move(m Move) Reason {
	i, ok := r.vms[m.VM]
	if !ok {
		return Reason{Kind: noSuchVM}
	}
	v, from := &r.VMs[i], r.at[i]
	switch {
	case from == nil:
		return r.arrive(i, m.To)
	case from.Name == m.To:
		return Reason{Kind: alreadyThere}
	case v.Pinned:
		return Reason{Kind: IsPinned}
	}
	if why := r.arrive(i, m.To); why.Kind != "" {
		return why
	}
	switch cost := v.moveCost(); {
	case r.Budget != nil && (cost > *r.Budget || *r.Budget == 0):
		return Reason{Kind: OverBudget, Bytes: cost, Limit: *r.Budget}
	case r.Budget != nil && cost > *r.Budget-r.bytes:
		return Reason{Kind: BudgetSpent, Bytes: cost, Limit: *r.Budget - r.bytes}
	case r.MaxMoves != nil && r.moves == *r.MaxMoves:
		return Reason{Kind: OverMoveLimit, Count: r.moves}
	}
	r.bytes, r.moves = r.bytes+v.moveCost(), r.moves+1
	return Reason{}
}

func (r *replay) arrive(i int, host string) Reason {
	v, h := &r.VMs[i], r.hosts[host]
	switch {
	case h == nil:
		return Reason{Kind: noSuchHost}
	case v.Pinned && v.Host != "" && r.at[i] == nil:
		return Reason{Kind: pinnedToDownHost, Other: v.Name, Host: v.Host}
	case h.State != Up:
		return Reason{Kind: HostClosed, Host: host}
	case len(v.Allowed) > 0 && !slices.Contains(v.Allowed, host), slices.Contains(v.Avoid, host):
		return Reason{Kind: Barred, Host: host}
	case h.used+v.Memory > h.Memory:
		return Reason{Kind: ShortOfMemory, Host: host, Bytes: h.used + v.Memory - h.Memory}
	}
	why := r.rival(i, h)
	if why.Kind == "" {
		r.put(i, h)
	}
	return why
}

// rival names a VM from which a hard rule keeps this one, if it were on h.
func (r *replay) rival(i int, h *replayHost) Reason {
	for _, s := range h.spots(&r.VMs[i]) {
		for _, j := range r.arrivals[s] {
			if j == i || r.at[j].spot(s.group, s.byZone) != s {
				continue
			}
			if r.at[j] == h {
				return Reason{Kind: MeetsRival, Host: h.Name, Other: r.VMs[j].Name, Group: s.group}
			}
			return Reason{Kind: MeetsRivalInZone, Host: h.Name, Zone: h.Zone, Other: r.VMs[j].Name, Group: s.group}
		}
	}
	return Reason{}
}

// splitGroup finds a VM whose together group is on more hosts than it began on.
func (r *replay) splitGroup() (vm int, why Reason) {
	before, after := r.hostsOfGroups(r.start), r.hostsOfGroups(r.at)
	for i := range r.VMs {
		if group := r.VMs[i].Together; group != "" && after[group] > max(before[group], 1) {
			return i, Reason{Kind: SplitsGroup, Group: group, Count: after[group]}
		}
	}
	return 0, Reason{}
}

// hostsOfGroups counts the hosts of each together group.
func (r *replay) hostsOfGroups(at []*replayHost) map[string]int {
	seen, hosts := map[spot]bool{}, map[string]int{}
	for i, h := range at {
		if key := (spot{group: r.VMs[i].Together, host: h}); key.group != "" && h != nil && !seen[key] {
			seen[key] = true
			hosts[key.group]++
		}
	}
	return hosts
}
