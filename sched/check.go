package sched

import (
	"errors"
	"fmt"
	"slices"
)

// Check returns an error if the plan is not safe to carry out on the problem.
// It shares no logic with the planners.
//
// It replays the migrations in order, and then starts the new VMs. Each arrival
// must fit the host's memory and obey the VM's rules, and the migrations must
// keep to the limits. A rule that was broken at the start may stay broken. The
// allocations must fit the hosts, meet every guarantee that a host can meet,
// and give each job one yield.
func Check(p Problem, plan Plan) error {
	if err := p.validate(); err != nil {
		return err
	}
	if len(plan.VMs) != len(p.VMs) {
		return fmt.Errorf("the plan has %d VMs and the problem has %d", len(plan.VMs), len(p.VMs))
	}
	r, err := newReplay(p)
	if err != nil {
		return err
	}
	if err := r.migrate(plan); err != nil {
		return err
	}
	for i, a := range plan.VMs {
		v := &p.VMs[i]
		switch {
		case a.Name != v.Name:
			return fmt.Errorf("VM number %d is %q in the plan and %q in the problem", i+1, a.Name, v.Name)
		case r.at[i] != nil:
			if r.at[i].Name != a.Host {
				return fmt.Errorf("the plan has %q on %q, but its migrations leave it on %q", v.Name, a.Host, r.at[i].Name)
			}
		case v.Pinned && v.Host != "":
			return fmt.Errorf("%q is pinned to %q, which is down", v.Name, v.Host)
		default:
			if err := r.arrive(i, a.Host); err != nil {
				return fmt.Errorf("starting %q on %q: %w", v.Name, a.Host, err)
			}
		}
	}
	if err := r.checkTogether(); err != nil {
		return err
	}
	return r.checkAllocations(plan)
}

// A replay is the cluster part-way through a plan.
type replay struct {
	Problem
	hosts map[string]*replayHost
	vms   map[string]int
	// start and at give each VM's host, or nil.
	start, at []*replayHost
	apart     map[groupOnHost]int
}

type replayHost struct {
	Host
	used                  Bytes
	allocated, guaranteed Cores
}

type groupOnHost struct {
	group string
	host  *replayHost
}

func newReplay(p Problem) (*replay, error) {
	r := &replay{
		Problem: p,
		hosts:   make(map[string]*replayHost, len(p.Hosts)),
		vms:     make(map[string]int, len(p.VMs)),
		at:      make([]*replayHost, len(p.VMs)),
		apart:   map[groupOnHost]int{},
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
			r.at[i] = h
			r.count(v, h, 1)
		}
	}
	r.start = slices.Clone(r.at)
	return r, nil
}

func (r *replay) count(v *VM, h *replayHost, sign int) {
	h.used += Bytes(sign) * v.Memory
	for _, group := range v.Apart {
		r.apart[groupOnHost{group, h}] += sign
	}
}

func (r *replay) migrate(plan Plan) error {
	var bytes Bytes
	for n, m := range plan.Migrations {
		if err := r.move(m); err != nil {
			return fmt.Errorf("migration %d, of %q from %q to %q: %w", n+1, m.VM, m.From, m.To, err)
		}
		bytes += m.Bytes
	}
	switch moves := len(plan.Migrations); {
	case bytes != plan.MigratedBytes:
		return fmt.Errorf("the migrations move %d bytes and the plan says %d", bytes, plan.MigratedBytes)
	case r.Budget != nil && (bytes > *r.Budget || *r.Budget == 0 && moves > 0):
		return fmt.Errorf("the migrations move %d bytes and the budget is %d", bytes, *r.Budget)
	case r.MaxMoves != nil && moves > *r.MaxMoves:
		return fmt.Errorf("the plan has %d migrations and the limit is %d", moves, *r.MaxMoves)
	}
	return nil
}

func (r *replay) move(m Migration) error {
	i, ok := r.vms[m.VM]
	if !ok {
		return errors.New("there is no such VM")
	}
	v, from := &r.VMs[i], r.at[i]
	switch {
	case from == nil || from.Name != m.From:
		return errors.New("the VM is not running there")
	case m.From == m.To:
		return errors.New("the VM is there already")
	case v.Pinned:
		return errors.New("the VM is pinned")
	case m.Bytes != v.moveCost():
		return fmt.Errorf("it is charged %d bytes and costs %d", m.Bytes, v.moveCost())
	}
	if err := r.arrive(i, m.To); err != nil {
		return err
	}
	r.count(v, from, -1)
	return nil
}

func (r *replay) arrive(i int, host string) error {
	v, h := &r.VMs[i], r.hosts[host]
	switch {
	case h == nil:
		return errors.New("there is no such host")
	case h.State != Up:
		return errors.New("the host takes no VMs")
	case len(v.Allowed) > 0 && !slices.Contains(v.Allowed, host), slices.Contains(v.Avoid, host):
		return errors.New("the VM may not go to that host")
	case h.used+v.Memory > h.Memory:
		return fmt.Errorf("the host is %s short of memory", size(h.used+v.Memory-h.Memory))
	}
	for _, group := range v.Apart {
		if r.apart[groupOnHost{group, h}] > 0 {
			return fmt.Errorf("the host runs another VM of the apart group %q", group)
		}
	}
	r.at[i] = h
	r.count(v, h, 1)
	return nil
}

// checkTogether requires that no group ends on more hosts than it began on.
func (r *replay) checkTogether() error {
	spread := func(at []*replayHost) map[string]int {
		seen, hosts := map[groupOnHost]bool{}, map[string]int{}
		for i, h := range at {
			if key := (groupOnHost{r.VMs[i].Together, h}); key.group != "" && h != nil && !seen[key] {
				seen[key] = true
				hosts[key.group]++
			}
		}
		return hosts
	}
	before, after := spread(r.start), spread(r.at)
	for i := range r.VMs {
		if group := r.VMs[i].Together; group != "" && after[group] > max(before[group], 1) {
			return fmt.Errorf("the plan spreads the together group %q over %d hosts", group, after[group])
		}
	}
	return nil
}
