package compat

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"github.com/vcsched/vcsched/xenctl"
)

// owners has each toolstack's own name, and its command that moves a guest (1) to a host (2).
var owners = map[xenctl.Owner]struct{ name, command string }{
	xenctl.Libvirt:    {"libvirt", "virsh migrate --live --persistent --undefinesource %s xen+ssh://%s/system"},
	xenctl.OpenStack:  {"OpenStack", ""},
	xenctl.OpenNebula: {"OpenNebula", ""},
	xenctl.Ganeti:     {"Ganeti", "gnt-instance migrate -n %[2]s %[1]s"},
	xenctl.XAPI:       {"XAPI", "xe vm-migrate vm=%s host=%s live=true"},
	// Its command takes the name of a resource, which need not be the guest's.
	xenctl.Pacemaker: {"Pacemaker", ""},
}

// OwnerName puts an owner into words.
func OwnerName(owner string) string {
	return cmp.Or(owners[xenctl.Owner(owner)].name, "another toolstack")
}

// MoveCommand is the command of an owner that moves its guest to a host, if one is known.
func MoveCommand(owner, guest, target string) string {
	command := owners[xenctl.Owner(owner)].command
	if command == "" {
		return ""
	}
	return fmt.Sprintf(command, ShellWord(guest), ShellWord(target))
}

var plainWord = regexp.MustCompile(`^[\w.@+=/:-]+$`)

// ShellWord keeps a name one word in a command that an operator may paste.
func ShellWord(name string) string {
	if plainWord.MatchString(name) {
		return name
	}
	return "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
}
