package ties

import (
	"cmp"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file allows a guest on DRBD only where its data is current.
//
// DRBD alone cannot tell a survivor that has every write from one that was cut off first. The log can, if a primary that
// loses its link freezes until the log says that it is ahead. A copy is current unless another host is ahead.

// mirrorOn returns a host's half of the resource that holds a disk, or nil. A disk that no host has looked at goes by its name.
func mirrorOn(host *picture.Host, disk *pb.Disk) *pb.Mirror {
	for _, m := range host.Report.GetMirrors() {
		if slices.Contains(disk.Within, m.Mark) && disk.Mirror != "" ||
			len(disk.Marks) == 0 && (covers("drbd:"+m.Resource, nameOf(disk)) || slices.Contains(m.Devices, disk.Target)) {
			return m
		}
	}
	return nil
}

// isMirrored leaves out a disk that is declared shared, whose roles are the operator's to set.
func isMirrored(p *picture.Picture, disk *pb.Disk) bool {
	if disk.Mirror == "" {
		named := len(disk.Marks) == 0 && (strings.Contains(disk.Target, "/dev/drbd") || strings.Contains(disk.Script, "drbd"))
		if !named || !slices.ContainsFunc(p.Hosts, func(host *picture.Host) bool { return mirrorOn(host, disk) != nil }) {
			return false
		}
	}
	return !shared(p, disk) && !shared(p, &pb.Disk{Target: disk.Mirror, Script: "block-drbd"})
}

func mirrored(p *picture.Picture, disks []*pb.Disk) (found []*pb.Disk) {
	for _, disk := range disks {
		if isMirrored(p, disk) {
			found = append(found, disk)
		}
	}
	return found
}

// Declared lists those of a host's resources that the setting shared_disks covers.
func Declared(p *picture.Picture, host *picture.Host) (resources []string) {
	for _, m := range host.Report.GetMirrors() {
		if shared(p, &pb.Disk{Target: m.Resource, Script: "block-drbd"}) || slices.ContainsFunc(m.Devices, func(path string) bool { return shared(p, &pb.Disk{Target: path}) }) {
			resources = append(resources, m.Resource)
		}
	}
	return resources
}

func resourceOf(disk *pb.Disk) string { return cmp.Or(disk.Mirror, nameOf(disk)) }

// mirrorTie is what an operator lifts to have a VM restarted on a copy that may lack its last writes.
func mirrorTie(resource string) string { return "drbd=" + resource }

// RecordOf returns what the log has of a host's half of a resource, or nil.
func RecordOf(host *picture.Host, mark uint64) *pb.MirrorRecord {
	for _, record := range host.Record.GetMirrors() {
		if record.Mark == mark {
			return record
		}
	}
	return nil
}

// PeerOf returns the other host of a resource, or nil if the cluster has never seen one.
func PeerOf(p *picture.Picture, host *picture.Host, mark uint64) *picture.Host {
	for _, other := range p.Hosts {
		if other.Name != host.Name && RecordOf(other, mark) != nil {
			return other
		}
	}
	return nil
}

// whyUnsynced is nil for a resource whose copies are the same.
func whyUnsynced(m *pb.Mirror, host *picture.Host) *reason.Reason {
	switch {
	case m.InSync:
		return nil
	case m.Linked && strings.Contains(m.State, "Sync"):
		return reason.MirrorSyncing.With(m.Resource, m.State)
	}
	return reason.MirrorDegraded.With(m.Resource, host.Name, m.State)
}

// whyNotItsOwn finds a resource that could stay primary on one host only by being taken from another guest.
func whyNotItsOwn(m *pb.Mirror, host *picture.Host, disks []*pb.Disk) *reason.Reason {
	if own := slices.DeleteFunc(slices.Clone(disks), func(disk *pb.Disk) bool { return mirrorOn(host, disk) != m }); len(own) < len(m.Devices) {
		return reason.MirrorShared.With(m.Resource)
	}
	return nil
}

// whyMirrorsHold says why a running guest's resources let it move nowhere now.
func whyMirrorsHold(p *picture.Picture, vm *picture.VM) *reason.Reason {
	disks := mirrored(p, vm.Report.Facts.Disks)
	for _, disk := range disks {
		m := mirrorOn(vm.Host, disk)
		if m == nil {
			return reason.NoMirror.With(vm.Host.Name, resourceOf(disk))
		} else if why := cmp.Or(whyNotItsOwn(m, vm.Host, disks), whyUnsynced(m, vm.Host)); why != nil {
			return why
		}
	}
	return nil
}

// whyNotPeer says why a host could not take over the disks of a running guest.
func whyNotPeer(disks []*pb.Disk, host *picture.Host) *reason.Reason {
	for _, disk := range disks {
		if m := mirrorOn(host, disk); m == nil {
			return reason.NoMirror.With(host.Name, resourceOf(disk))
		} else if why := whyUnsynced(m, host); why != nil {
			return why
		}
	}
	return nil
}

// whyNoSurvivor says why the failure of a VM's home would leave no copy that is known to have every write.
func (x *Index) whyNoSurvivor(record *pb.VMRecord, disks []*pb.Disk) *reason.Reason {
	home := x.p.Host(record.Home)
	for _, disk := range disks {
		if disk.Mirror == "" || len(disk.Within) == 0 {
			continue // it has never run on it
		}
		switch kept := RecordOf(home, disk.Within[0]); {
		case kept.GetOutage() != 0:
			return reason.MirrorBehind.With(home.Name, disk.Mirror, "the peer")
		case kept != nil && !kept.Freezes && !slices.Contains(record.Wish.GetLifted(), mirrorTie(disk.Mirror)):
			return reason.MirrorUnguarded.With(disk.Mirror, compat.ShellWord(record.Name), compat.ShellWord(mirrorTie(disk.Mirror)))
		}
	}
	return nil
}

// whyNotCurrent says why a VM could not be started on a host's copies. One that still runs is taken to have just lost its home.
func (x *Index) whyNotCurrent(record *pb.VMRecord, disks []*pb.Disk, host *picture.Host) *reason.Reason {
	if len(disks) == 0 {
		return nil
	}
	life := x.p.Where(record.Uuid).Life
	if life == picture.Present || life == picture.Moving || life == picture.Unseen {
		if host.Name == record.Home {
			return nil
		}
		return cmp.Or(whyNotPeer(disks, host), x.whyNoSurvivor(record, disks))
	}
	for _, disk := range disks {
		m := mirrorOn(host, disk)
		if m == nil {
			return reason.NoMirror.With(host.Name, resourceOf(disk))
		}
		switch peer := PeerOf(x.p, host, m.Mark); {
		case !m.Current:
			return reason.MirrorDegraded.With(m.Resource, host.Name, m.State)
		case m.PeerPrimary:
			return reason.MirrorPrimary.With(m.Resource, "the peer of "+host.Name)
		case IsAhead(peer, m.Mark):
			return reason.MirrorBehind.With(peer.Name, m.Resource, host.Name)
		case m.Linked, IsAhead(host, m.Mark):
			// DRBD has compared the copies, or the log knows this one to be the newer.
		case !IsStill(peer, m.Mark):
			return reason.MirrorUnfenced.With(m.Resource, host.Name)
		case host.Name == record.Home:
		case !m.Freezes && !slices.Contains(record.Wish.GetLifted(), mirrorTie(m.Resource)):
			return reason.MirrorUnguarded.With(m.Resource, compat.ShellWord(record.Name), compat.ShellWord(mirrorTie(m.Resource)))
		default:
			if why := x.whyNoSurvivor(record, disks); why != nil {
				return why
			}
		}
	}
	return nil
}

// WhyOvertaken finds a resource that is primary on a host, though another has written to it alone. That follows only a move that
// broke after its handover. It goes by the resources, since no disks are reported for a suspended guest.
func WhyOvertaken(host, by *picture.Host) *reason.Reason {
	for _, m := range host.Report.GetMirrors() {
		if m.Primary && IsAhead(by, m.Mark) {
			return reason.MirrorBehind.With(by.Name, m.Resource, host.Name)
		}
	}
	return nil
}

// IsAhead reports whether a host, which may be nil, has had leave to write a resource alone.
func IsAhead(host *picture.Host, mark uint64) bool {
	return host != nil && RecordOf(host, mark).GetOutage() != 0
}

// IsStill reports whether a resource's peer is known to write nothing: it is off, or says that it is not primary.
func IsStill(peer *picture.Host, mark uint64) bool {
	if peer == nil {
		return false
	}
	return peer.Down() && !peer.Current || peer.Current && !slices.ContainsFunc(peer.Report.Mirrors, func(m *pb.Mirror) bool { return m.Mark == mark && m.Primary })
}
