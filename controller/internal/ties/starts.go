package ties

import (
	"cmp"
	"path"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/definition"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// WhyNotStart says why a VM may not be started anywhere from a config: a new task, a lost VM,
// or for N+1 a VM that still runs, whose own copy is then overlooked.
func (x *Index) WhyNotStart(record *pb.VMRecord, guest definition.Definition) *reason.Reason {
	if why := WhyNotOurs(record, guest); why != nil {
		return why
	}
	// The agent of a fenced host sets the files of a guest that is taken over aside before the host starts any.
	if home := x.home(record); !record.Wish.GetAutostart() || !home.Down() && record.Stage == pb.Stage_STAGE_LOST {
		if why := whyStartedAgain(home, record.Name, record.Uuid); why != nil && !besideItsFile(record, home, why) {
			return why
		}
	}
	return cmp.Or(whyOutdated(record, guest), x.whyRestoring(record), x.whyNameTaken(record), x.WhyDiskTaken(record, guest))
}

// WhyNotOurs finds a VM that was last seen under another toolstack than its definition's. That one keeps its own record, and would start a second copy.
func WhyNotOurs(record *pb.VMRecord, guest definition.Definition) *reason.Reason {
	switch {
	case record.Owner == guest.Toolstack:
		return nil
	case !xenctl.Owner(record.Owner).Can().Start:
		return reason.Owned.With(compat.OwnerName(record.Owner))
	case record.Config == "" && record.Home != "":
		return WhyNoConfig(record)
	}
	return reason.OtherFormat.With(cmp.Or(record.Owner, "xl"), cmp.Or(guest.Toolstack, "xl"))
}

// whyRestoring finds an image of a lost VM on a host that is up, such as one that shut down during an earlier try.
func (x *Index) whyRestoring(record *pb.VMRecord) *reason.Reason {
	if record.Stage != pb.Stage_STAGE_LOST {
		return nil
	}
	for _, host := range x.p.Hosts {
		if image := Restoring(host, record); image != nil && !host.Down() {
			return reason.SavedImage.With(host.Name, image.Path)
		}
	}
	return nil
}

// home is a host with no name for a VM that has never run.
func (x *Index) home(record *pb.VMRecord) *picture.Host {
	return x.p.Host(cmp.Or(record.Host, record.Home))
}

// whyHomebound says why a VM that has run may start only where it did.
func (x *Index) whyHomebound(record *pb.VMRecord, needs *pb.VMFacts) *reason.Reason {
	if record.Host == "" && record.Home == "" {
		return nil
	}
	// On another host, the name of a local disk leads to an old copy, or to another guest's volume.
	return cmp.Or(whyAlwaysHome(record, needs), x.whyErrandStays(record), whyLocal(x.p, needs.Disks), whyTied(record.Name, needs.Ties, record))
}

// whyAlwaysHome is the part of whyHomebound that no declaration of an operator's can change.
func whyAlwaysHome(record *pb.VMRecord, needs *pb.VMFacts) *reason.Reason {
	switch {
	case record.Host == "" && record.Home == "":
		return nil
	case record.Wish.GetAutostart() && !record.Wish.GetRestart():
		return reason.OnlyAtBoot.With()
	}
	return whyDevices(needs)
}

// WhyNotStartOn says why a VM may not be started on one host.
func (x *Index) WhyNotStartOn(record *pb.VMRecord, guest definition.Definition, host *picture.Host) *reason.Reason {
	home, needs := x.home(record), x.needs(record, guest)
	if why := x.whyHomebound(record, needs); why != nil && host.Name != home.Name {
		return reason.Homebound.With(home.Name, why)
	}
	return cmp.Or(x.whyNotCurrent(record, mirrored(x.p, needs.Disks), host), whyUnfit(needs, guest, home, host))
}

// BarredFromStart lists the hosts against which WhyNotStartOn has a reason. The list must not be changed.
func (x *Index) BarredFromStart(record *pb.VMRecord, guest definition.Definition) []string {
	home, needs := x.home(record), x.needs(record, guest)
	if homebound, disks := x.whyHomebound(record, needs), mirrored(x.p, needs.Disks); homebound != nil || len(disks) > 0 {
		return x.barredBy(func(host *picture.Host) *reason.Reason {
			if host != home && homebound != nil {
				return homebound
			}
			return cmp.Or(x.whyNotCurrent(record, disks, host), whyUnfit(needs, guest, home, host))
		})
	}
	wants := demand{start: true, needs: compat.Demand(needs) + guest.Network()}
	return x.barredTo(home, wants, func(host *picture.Host) *reason.Reason { return whyUnfit(needs, guest, home, host) })
}

// needs are the facts of a config that bear on a start, with what its home found of its disks and its ties.
func (x *Index) needs(record *pb.VMRecord, guest definition.Definition) *pb.VMFacts {
	facts := guest.Facts()
	for i, disk := range facts.Disks {
		if found := findNamesake(record.Disks, disk); found != nil {
			facts.Disks[i] = found
		} else if disk.Share == "" {
			disk.Share = shareOf(x.home(record), disk)
		}
	}
	for _, disk := range record.Disks {
		if disk.Backing {
			facts.Disks = append(facts.Disks, disk)
		}
	}
	facts.Ties = append(ForStarts(facts.Ties), record.Ties...)
	// A back end that no host shows may go by a number or have yet to start, so the toolstack is left to judge it.
	facts.Backends = slices.DeleteFunc(facts.Backends, func(name string) bool {
		return !slices.ContainsFunc(x.p.Hosts, func(host *picture.Host) bool {
			return slices.Contains(host.Report.GetFacts().GetDriverDomains(), name)
		})
	})
	return facts
}

// shareOf finds the share, among those that a host has mounted, in which a path lies.
func shareOf(host *picture.Host, disk *pb.Disk) string {
	for _, share := range host.Report.GetFacts().GetShares() {
		if point := xenctl.MountPointOf(share); point != "" && disk.Backend == "" && covers(point, path.Clean(disk.Target)) {
			return share
		}
	}
	return ""
}

// ForStarts returns those of a guest's ties that bear on a start elsewhere.
func ForStarts(ties []*pb.Tie) []*pb.Tie {
	return slices.DeleteFunc(slices.Clone(ties), (*pb.Tie).GetOnlyMoves)
}

// whyUnfit changes the bridges of needs, since how a config names them depends on the host.
func whyUnfit(needs *pb.VMFacts, guest definition.Definition, home, host *picture.Host) *reason.Reason {
	facts := host.Report.GetFacts()
	needs.Bridges = guest.BridgesOn(facts)
	return unsafe(cmp.Or(compat.WhyUnfit(needs, facts, host.Name), compat.WhyUnmounted(needs.Disks, home.Report.GetFacts(), facts, host.Name)))
}
