package ties

import (
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// WhyCannot says that a VM's toolstack does not let vcsched do something, if its host has said so.
// The host's agent asks again before it acts.
func WhyCannot(vm *picture.VM, can func(*pb.Capabilities) bool) *reason.Reason {
	if facts := vm.Report.GetFacts(); facts.GetCan() != nil && !can(facts.Can) {
		return reason.Owned.With(compat.OwnerName(facts.Owner))
	}
	return nil
}

// WhyOwned says that a VM is not vcsched's to move, if so, and how its owner moves it to a host.
func WhyOwned(vm *picture.VM, target string) *reason.Reason {
	if command := MoveCommand(vm, target); command != "" {
		return reason.OwnerMoves.With(compat.OwnerName(vm.Report.Facts.Owner), command)
	}
	return WhyCannot(vm, (*pb.Capabilities).GetMove)
}

// MoveCommand is the command that moves a VM which vcsched cannot move, if one is known.
func MoveCommand(vm *picture.VM, target string) string {
	if WhyCannot(vm, (*pb.Capabilities).GetMove) == nil {
		return ""
	}
	return compat.MoveCommand(vm.Report.Facts.Owner, vm.Report.Name, target)
}

// KeepsDefinition reports whether a toolstack keeps its guests' definitions, so that no operator need give one.
func KeepsDefinition(owner string) bool { return owner == string(xenctl.Libvirt) }
