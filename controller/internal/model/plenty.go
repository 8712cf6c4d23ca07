package model

import (
	"slices"

	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/sched"
)

// This file spares N+1 the planner where it is plain that a domain's VMs would find room.

// claim is what a VM would ask of the hosts that outlive its own.
type claim struct {
	size   sched.Bytes
	barred []string
	// constraint is nil for a VM that no rule names.
	constraint *rules.Constraint
}

func (r *Refuge) claim(uuid string, size sched.Bytes, barred []string) claim {
	c := claim{size: size, barred: barred}
	if constraint, ruled := r.m.constraints[uuid]; ruled {
		c.constraint = new(constraint)
	}
	return c
}

func (r *Refuge) claimsOf(lost []Newcomer) []claim {
	claims := make([]claim, len(lost))
	for i, newcomer := range lost {
		claims[i] = r.claim(newcomer.UUID, sched.Bytes(newcomer.Footprint()), newcomer.Barred)
	}
	return claims
}

// presentClaims returns the claims of a domain's VMs as they run. They are not known if a restart would go by a config.
func (r *Refuge) presentClaims(domain Domain) (claims []claim, known bool) {
	for _, host := range domain.Hosts {
		if len(r.unseen[host]) > 0 {
			return nil, false
		}
		claims = slices.Grow(claims, len(r.on[host]))
		for _, i := range r.on[host] {
			switch vm, guest := &r.m.VMs[i], r.m.Guests[i]; {
			case vm.Expendable:
			case restarts(guest.Record) || guest.Record.GetWish().GetRestart():
				return nil, false
			case ruled(vm):
				claims = append(claims, r.claim(guest.UUID, vm.Memory, nil))
			default:
				claims = append(claims, claim{size: vm.Memory})
			}
		}
	}
	return claims, true
}

func unrestricted(claims []claim) bool {
	return !slices.ContainsFunc(claims, func(c claim) bool { return c.constraint != nil || len(c.barred) > 0 })
}

// surelyFit reports whether the planner is certain to place some claims outside a domain.
func (r *Refuge) surelyFit(claims []claim, failed Domain) bool {
	return r.plenty(claims, failed) || unrestricted(claims) && r.firstFit(claims, failed)
}

// firstFit packs claims by size alone. The planner never misses a packing that it finds.
func (r *Refuge) firstFit(claims []claim, failed Domain) bool {
	sizes := make([]sched.Bytes, len(claims))
	for i, c := range claims {
		sizes[i] = c.size
	}
	slices.Sort(sizes)
	hosts := r.emptiest(len(sizes), failed)
	for _, size := range slices.Backward(sizes) {
		i := slices.IndexFunc(hosts, func(host sched.Host) bool { return host.Memory >= size })
		if i < 0 {
			return false
		}
		hosts[i].Memory -= size
	}
	return true
}

// plenty reports whether each of n claims could go to any of n hosts outside a domain. However the others are
// placed, one of those is then left untouched for it. So the planner cannot fail, and in a large cluster it is seldom asked.
func (r *Refuge) plenty(claims []claim, failed Domain) bool {
	var zoned []string
	for _, c := range claims {
		var constraint rules.Constraint
		if c.constraint != nil {
			constraint = *c.constraint
		}
		// These two sorts of companion take more from a VM than the host that they go to.
		if constraint.Together != "" || slices.ContainsFunc(constraint.ApartZones, func(group string) bool { return slices.Contains(zoned, group) }) {
			return false
		}
		if zoned = append(zoned, constraint.ApartZones...); !r.hasHosts(c, constraint, failed, len(claims)) {
			return false
		}
	}
	return true
}

// hasHosts reports whether at least n hosts outside a domain have room for a claim, and are open to it.
func (r *Refuge) hasHosts(c claim, constraint rules.Constraint, failed Domain, n int) bool {
	m := r.m
	// The emptiest hosts come first. If enough have room even when each that is closed is among them, none need be named.
	last := n + len(failed.Hosts) + len(c.barred) - 1
	for _, group := range constraint.Apart {
		last += len(r.members[group]) + len(m.shadows[group])
	}
	if constraint.Allowed == nil && len(constraint.ApartZones) == 0 && last < len(r.spare) && r.spare[last].Memory >= c.size {
		return true
	}
	closed := slices.Concat(failed.Hosts, c.barred, m.shadowed(&sched.VM{Apart: constraint.Apart, ApartZones: constraint.ApartZones}))
	var zones []string
	for _, group := range constraint.Groups() {
		for _, i := range r.members[group] {
			host := m.VMs[i].Host
			if closed = append(closed, host); slices.Contains(constraint.ApartZones, group) && !slices.Contains(failed.Hosts, host) {
				zones = append(zones, m.Picture.Host(host).ZoneName)
			}
		}
	}
	for i := 0; i < len(r.spare) && n > 0 && r.spare[i].Memory >= c.size; i++ {
		host := &r.spare[i]
		if !slices.Contains(closed, host.Name) && (host.Zone == "" || !slices.Contains(zones, host.Zone)) && (constraint.Allowed == nil || slices.Contains(constraint.Allowed, host.Name)) {
			n--
		}
	}
	return n == 0
}
