package model

import (
	"cmp"
	"slices"
	"sync"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Shrinking returns the model with guests that may shrink, or m itself if none can.
//
// Every other model counts guests at their full sizes, so nothing else takes memory that one has
// lent. A plan that needs a shrink is tight. Which guests then shrink is left to the agent of each
// host that lacks room, since it has their demand of the moment.
func (m *Model) Shrinking() *Model {
	if !slices.ContainsFunc(m.Guests, func(vm *picture.VM) bool { return vm.Slack() > 0 }) {
		return m
	}
	shrinking := m.Clone()
	for i, guest := range m.Guests {
		if vm, slack := &shrinking.VMs[i], sched.Bytes(guest.Slack()); slack > 0 {
			vm.MinMemory = max(1, vm.Memory-slack)
		}
	}
	for i := range shrinking.Hosts {
		host := &shrinking.Hosts[i]
		host.Memory = max(1, host.Memory-sched.Bytes(m.overdrawn[host.Name]))
	}
	shrinking.overdrawn = nil
	return shrinking
}

// rigidHosts lists the open hosts that cannot resize guests, to which each moves at its full size.
func (m *Model) rigidHosts() (names []string) {
	for _, host := range m.Picture.Hosts {
		if host.Open() && !host.Resizes() {
			names = append(names, host.Name)
		}
	}
	return names
}

// rigidAndTooSmall returns a function that lists the hosts on which a VM would fit only shrunk, and cannot be.
func (m *Model) rigidAndTooSmall() func(*sched.VM) []string {
	rigid := m.rigidHosts()
	room := sync.OnceValue(func() map[string]int64 { return m.Picture.Room(true) })
	return func(vm *sched.VM) []string {
		if vm.MinMemory == 0 {
			return nil
		}
		return slices.DeleteFunc(slices.Clone(rigid), func(host string) bool { return room()[host] >= int64(vm.Memory) })
	}
}

// ForCheck is Around, or for the steps of a tight plan the whole cluster with every guest at its least.
func ForCheck(p *picture.Picture, horizon Horizon, tight bool, uuids ...string) *Model {
	if !tight {
		return Around(p, horizon, uuids...)
	}
	m := At(p, horizon).Shrinking()
	for i := range m.VMs {
		m.VMs[i].Memory = cmp.Or(m.VMs[i].MinMemory, m.VMs[i].Memory)
	}
	return m
}

// MovesOf is Moves for a plan that may be tight.
func (m *Model) MovesOf(plan sched.Plan) []*pb.Move {
	moves := m.Moves(plan.Migrations)
	for _, move := range moves {
		move.Tight = len(plan.Shrinks) > 0
		var names reason.Names
		for _, shrink := range plan.Shrinks {
			if shrink.Why.Host == move.Target {
				names = append(names, shrink.VM)
			}
		}
		if len(names) > 0 {
			move.Reason = reason.Shrinks.With(move.Reason, names).String()
		}
	}
	return moves
}

// Squeezed returns the model with each host whose guests are shrunk for want of room at its true
// size, so that they pass its memory. It is nil if there is no such host.
func (m *Model) Squeezed() (squeezed *Model) {
	shrunk := func(vm *picture.VM) bool { return vm.Report.GetBalloon().GetShrunk() != "" }
	for i, host := range m.Hosts {
		if lacks := sched.Bytes(m.overdrawn[host.Name]); lacks > 0 && slices.ContainsFunc(m.Picture.On(host.Name), shrunk) {
			if squeezed == nil {
				squeezed = m.Clone()
			}
			squeezed.Hosts[i].Memory = max(1, host.Memory-lacks)
		}
	}
	return squeezed
}
