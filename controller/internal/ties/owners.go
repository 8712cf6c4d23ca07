package ties

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/xenctl"
)

// owners has each toolstack's own name, and its command that moves a guest (1) to a host (2).
var owners = map[xenctl.Owner]struct{ name, command string }{
	xenctl.Libvirt: {"libvirt", "virsh migrate --live --persistent --undefinesource %s xen+ssh://%s/system"},
	xenctl.Ganeti:  {"Ganeti", "gnt-instance migrate -n %[2]s %[1]s"},
	xenctl.XAPI:    {"XAPI", "xe vm-migrate vm=%s host=%s live=true"},
	// Its command takes the name of a resource, which need not be the guest's.
	xenctl.Pacemaker: {"Pacemaker", ""},
}

// Owner is the toolstack that manages a VM, as it was last seen. It is empty for plain xl.
func Owner(vm *picture.VM) string {
	if facts := vm.Report.GetFacts(); facts != nil {
		return facts.Owner
	}
	return vm.Record.GetOwner()
}

// OwnerName puts an owner into words.
func OwnerName(owner string) string {
	return cmp.Or(owners[xenctl.Owner(owner)].name, "another toolstack")
}

// WhyOwned says that a VM is not vcsched's to move, if so, and how its owner moves it to a host.
func WhyOwned(vm *picture.VM, target string) *reason.Reason {
	owner := Owner(vm)
	switch command := MoveCommand(vm, target); {
	case owner == "":
		return nil
	case command == "":
		return reason.Owned.With(OwnerName(owner))
	default:
		return reason.OwnerMoves.With(OwnerName(owner), command)
	}
}

// MoveCommand is the command of a VM's owner that moves it to a host, if one is known.
func MoveCommand(vm *picture.VM, target string) string {
	command := owners[xenctl.Owner(Owner(vm))].command
	if command == "" {
		return ""
	}
	return fmt.Sprintf(command, shellWord(cmp.Or(vm.Report.GetName(), vm.Name)), shellWord(target))
}

var plainWord = regexp.MustCompile(`^[\w.@+=/:-]+$`)

// shellWord keeps a name one word in a command that an operator may paste.
func shellWord(name string) string {
	if plainWord.MatchString(name) {
		return name
	}
	return "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
}
