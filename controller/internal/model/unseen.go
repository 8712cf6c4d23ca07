package model

import (
	"cmp"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// This file keeps the rules of VMs that the problem does not show where they are, or are about to be.

// shadowIfStarting casts the shadow of a VM that runs nowhere on each host that may be starting it just now.
func (m *Model) shadowIfStarting(uuid string) {
	record := cmp.Or(m.Picture.State.Vms[uuid], &pb.VMRecord{Uuid: uuid})
	where := m.Picture.Where(uuid)
	lost := where.Life == picture.Waiting
	if !lost && where.Shown {
		return
	}
	for _, host := range m.Picture.Hosts {
		if !host.Down() && (lost && ties.WouldStart(host, record.Name, uuid) || !lost && ties.MayComeBack(host, record)) {
			m.castShadow(uuid, host)
		}
	}
}

// frozen returns the together groups that stay where they are, since a member is out of sight or between hosts.
func (m *Model) frozen() map[string]bool {
	groups := map[string]bool{}
	for uuid, constraint := range m.constraints {
		if constraint.Together == "" {
			continue
		}
		if where := m.Picture.Where(uuid); where.Life == picture.Unseen || where.Life == picture.Moving || where.Host != nil && !where.Host.Current {
			groups[constraint.Together] = true
		}
	}
	return groups
}

func (m *Model) castShadow(uuid string, host *picture.Host) {
	constraint := m.constraints[uuid]
	for _, group := range constraint.Apart {
		m.shadows[group] = append(m.shadows[group], host.Name)
	}
	for _, group := range constraint.ApartZones {
		for _, other := range m.Picture.Hosts {
			if other.Zone() == host.Zone() {
				m.shadows[group] = append(m.shadows[group], other.Name)
			}
		}
	}
}

// shadowed lists the hosts that shadows close to a VM.
func (m *Model) shadowed(vm *sched.VM) (hosts []string) {
	for _, group := range slices.Concat(vm.Apart, vm.ApartZones) {
		hosts = append(hosts, m.shadows[group]...)
	}
	return hosts
}

// anchor is a member of a together group, and the host that is about to run it by no act of ours.
type anchor struct{ uuid, host string }

func (m *Model) anchorIfAwaited(uuid string) {
	group := m.constraints[uuid].Together
	if group == "" {
		return
	}
	// The least UUID wins, so that a plan and its check agree.
	if host, other := m.awaitedOn(uuid), m.anchors[group]; host != nil && (other.uuid == "" || uuid < other.uuid) {
		m.anchors[group] = anchor{uuid, host.Name}
	}
}

// awaitedOn returns the host on which a VM that runs nowhere is rebooting, or which is about to bring it back by itself.
func (m *Model) awaitedOn(uuid string) *picture.Host {
	p := m.Picture
	record := cmp.Or(p.State.Vms[uuid], &pb.VMRecord{Uuid: uuid})
	where := p.Where(uuid)
	lost := where.Life == picture.Waiting
	if where.Shown || where.Life == picture.Starting || where.Life == picture.Stopping {
		return nil
	}
	for _, host := range p.Hosts {
		// A fenced host that reports again is about to be taken back.
		if host.Down() && !host.Current {
			continue
		}
		startsIt := lost && host.Name == record.Host && ties.WouldStart(host, record.Name, uuid)
		if startsIt || ties.Restoring(host, record) != nil || host.Copy(uuid) != nil {
			return host
		}
	}
	return where.OutOfSight()
}

// offAnchor lists the hosts on which a newcomer would start away from its group's anchor.
func (m *Model) offAnchor(vm *sched.VM) (hosts []string) {
	anchor, anchored := m.anchors[vm.Together]
	if !anchored {
		return nil
	}
	for _, host := range m.Picture.Hosts {
		if host.Name != anchor.host {
			hosts = append(hosts, host.Name)
		}
	}
	return hosts
}

// anchorsOutside returns the anchors that would outlast a domain's failure.
func (m *Model) anchorsOutside(failed Domain) map[string]anchor {
	left := maps.Clone(m.anchors)
	maps.DeleteFunc(left, func(_ string, a anchor) bool { return slices.Contains(failed.Hosts, a.host) })
	return left
}
