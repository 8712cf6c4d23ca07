// Package definition reads the text from which a toolstack builds a guest, and gives the facts of
// that guest. It is the only place where the controller meets a toolstack's format: to the rest
// of it, a definition is text to be stored and sent to a host. A text is libvirt's domain XML if it
// begins with an angle bracket, and otherwise an xl.cfg.
package definition

import (
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// Definition is the text that builds one guest, with its facts beside it.
//
// The log stores only the text. The facts are read from it anew by each release, since a later one knows more ties.
type Definition struct {
	// Toolstack reads the text. It is named as in VMFacts.Owner.
	Toolstack string
	Text      string
	// Name and UUID are the guest's.
	Name, UUID string
	// Footprint is the memory that a host needs to build it.
	Footprint int64
	VCPUs     uint32

	guest xlcfg.Guest
}

func define(toolstack xenctl.Owner, text string, guest xlcfg.Guest) Definition {
	return Definition{string(toolstack), text, guest.Name, guest.UUID, guest.Footprint, uint32(guest.VCPUs), guest}
}

// Facts are what a host would report of the guest, as far as the text can tell. The caller may change them.
func (d Definition) Facts() *pb.VMFacts { return compat.GuestFacts(d.Config()) }

// Config is Facts in the terms of a host.
func (d Definition) Config() xenctl.Config {
	config := d.guest.Config()
	config.Owner = xenctl.Owner(d.Toolstack)
	return config
}

// Guest is all that the text says of its guest, in the terms of xl.cfg. It must not be changed.
func (d Definition) Guest() xlcfg.Guest { return d.guest }

// BridgesOn lists the bridges that the guest needs on a host, whose own settings decide how some are named.
func (d Definition) BridgesOn(host *pb.HostFacts) []string {
	return d.guest.BridgesWith(host.GetVifScript())
}

// Network is the same for definitions that need the same bridges on every host.
func (d Definition) Network() string {
	return strings.Join(d.guest.Bridges(), "\x00") + "\x01" + strings.Join(d.guest.BridgesWith("vif-openvswitch"), "\x00")
}

type key struct{ text, name, uuid string }

// known spares N+1 the parsing of every definition in every round.
var known, _ = lru.New[key, Definition](1 << 15)

// For returns a text as the definition of one VM, whatever name and UUID the text has itself.
func For(text, name, uuid string) (Definition, error) {
	if d, found := known.Get(key{text, name, uuid}); found {
		return d, nil
	}
	parsed, err := parse("", text)
	if err != nil {
		return Definition{}, err
	}
	d, err := parsed.as(name, uuid)
	if err != nil {
		return Definition{}, err
	}
	known.Add(key{text, name, uuid}, d)
	return d, nil
}

// Parse returns a text as the definition of the guest that it names itself, if it names one.
func Parse(text string) (Definition, error) {
	parsed, err := parse("", text)
	if err != nil {
		return Definition{}, err
	}
	return parsed.own()
}

// Of returns the definition in a VM's record. It was read when it was stored, so there is no error to give.
func Of(record *pb.VMRecord) Definition {
	d, _ := For(record.GetConfig(), record.GetName(), record.GetUuid())
	return d
}

// Claims returns the name and the UUID that a text gives its guest. Either can be empty.
func Claims(text string) (name, uuid string) {
	parsed, err := parse("", text)
	if err != nil {
		return "", ""
	}
	return parsed.claims()
}
