package hosts

import (
	"cmp"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// FollowMirrors keeps in the log which host of each DRBD resource is ahead. That entry is the host's leave to write
// without its peer, so the log knows of every write that the peer lacks before the write completes.
func FollowMirrors(e *edit.Editor) {
	p := e.Picture()
	for _, host := range p.Hosts {
		if !host.Current || host.Record == nil || host.Down() || len(host.Report.Mirrors)+len(host.Record.Mirrors) == 0 {
			continue
		}
		// A resource that is not up stays on record, since its data is still there.
		records := slices.Clone(host.Record.Mirrors)
		for _, m := range host.Report.Mirrors {
			before := ties.RecordOf(host, m.Mark)
			next := &pb.MirrorRecord{Mark: m.Mark, Freezes: m.Freezes, Outage: before.GetOutage()}
			if m.InSync {
				next.Outage = 0
			} else if m.Outage != 0 && mayGoAlone(p, host, m) {
				next.Outage = m.Outage
			}
			switch {
			case before.GetOutage() == 0 && next.Outage != 0:
				e.Record("mirror.alone", host.Name, fmt.Sprintf("it writes to the DRBD resource %s without its peer, whose copy is now old", m.Resource))
			case before.GetOutage() != 0 && next.Outage == 0:
				e.Record("mirror.synced", host.Name, fmt.Sprintf("the DRBD resource %s is in sync again", m.Resource))
			}
			records = append(slices.DeleteFunc(records, func(old *pb.MirrorRecord) bool { return old == before }), next)
		}
		slices.SortFunc(records, func(a, b *pb.MirrorRecord) int { return cmp.Compare(a.Mark, b.Mark) })
		if !slices.EqualFunc(records, host.Record.Mirrors, func(a, b *pb.MirrorRecord) bool { return proto.Equal(a, b) }) {
			e.Host(host.Name).Mirrors = records
			// The peer may be next, and must see this.
			p = e.Picture()
		}
	}
}

func mayGoAlone(p *picture.Picture, host *picture.Host, m *pb.Mirror) bool {
	peer := ties.PeerOf(p, host, m.Mark)
	peerAhead := ties.IsAhead(peer, m.Mark)
	switch {
	case ties.IsAhead(host, m.Mark):
		// It has leave already. Its agent or the host has restarted since.
		return true
	case m.Primary && !m.Freezes:
		// Nothing holds its writes back, so this only records them.
		return true
	case m.Primary:
		// Two hosts that write alone are a split brain. If the other is off, a person has forced this one, and so chosen.
		return (!peerAhead || peer.Down()) && !runsGuestOn(peer, m.Mark)
	}
	return !peerAhead && ties.IsStill(peer, m.Mark)
}

// runsGuestOn reports whether a host, which may be nil, is known to run a guest on a resource.
func runsGuestOn(host *picture.Host, mark uint64) bool {
	return host != nil && host.Current && slices.ContainsFunc(host.Report.Vms, func(vm *pb.VMReport) bool {
		return vm.State == pb.VMState_VM_STATE_RUNNING && slices.ContainsFunc(vm.Facts.GetDisks(), func(disk *pb.Disk) bool { return slices.Contains(disk.Within, mark) })
	})
}

// MirrorPlan returns what the cluster wants of a host's DRBD resources, or nil if it has none.
func MirrorPlan(p *picture.Picture, host *picture.Host) *pb.MirrorPlan {
	if len(host.Record.GetMirrors()) == 0 {
		return nil
	}
	plan := &pb.MirrorPlan{Declared: ties.Declared(p, host)}
	for _, record := range host.Record.Mirrors {
		if record.Outage != 0 {
			plan.Leaves = append(plan.Leaves, record.Outage)
		}
	}
	return plan
}
