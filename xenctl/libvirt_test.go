package xenctl

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const libvirtID = "4f45abce-fd55-11f1-9f62-525400000101"

func TestGuestsThatAnotherProgramRunsThroughLibvirt(t *testing.T) {
	const cib = `<cib><primitive id="r" type="VirtualDomain"><instance_attributes><nvpair name="config" value="/etc/ha.xml"/></instance_attributes></primitive></cib>`
	for xml, want := range map[string]Owner{
		`<name>web</name><metadata><os xmlns="http://libosinfo.org/xmlns/libvirt/domain/1.0"/></metadata>`: Libvirt,
		`<name>web</name><nova:instance xmlns:nova="http://openstack.org/xmlns/libvirt/nova/1.1"/>`:        OpenStack,
		`<name>web</name><one:vm xmlns:one="http://opennebula.org/xmlns/libvirt/1.0"/>`:                    OpenNebula,
		`<name>one-17</name>`: OpenNebula,
		`<name>web</name><vm xmlns="http://ovirt.org/vm/1.0"/>`: UnknownOwner,
		`<name>ha</name>`: Pacemaker,
	} {
		root := dom0(t, map[string]string{
			"var/lib/xen/userdata-d.3.u.libvirt-xml": xml, "var/lib/pacemaker/cib/cib.xml": cib, "etc/ha.xml": "<domain><name>ha</name></domain>",
		})
		name, _, _ := strings.Cut(strings.TrimPrefix(xml, "<name>"), "<")
		if got := ownerOf(root, Domain{ID: 3, UUID: "u", Name: name}); got != (ownership{owner: want}) {
			t.Errorf("%s: got %+v, want %q", xml, got, want)
		}
	}
}

func TestWhatOnlyLibvirtKnowsOfAGuest(t *testing.T) {
	config := Config{Ports: []int{5900, 5907}}
	config.weighDomainXML(`<domain><devices><graphics type='vnc' port='5900' autoport='yes'/><graphics type='vnc' port='5907' autoport='no'/>
		<interface type='network'><source network='default' bridge='virbr0'/></interface>
		<interface type='bridge'><source network='lan' bridge='br0'/></interface></devices></domain>`)
	if !slices.Equal(config.Ports, []int{5907}) || len(config.Ties) != 1 || config.Ties[0].Name != "network=default" {
		t.Errorf("got %+v", config)
	}
}

func TestLibvirtForgetsAGuestWhileItIsStopped(t *testing.T) {
	const definition = "<domain><name>web</name><uuid>" + libvirtID + "</uuid></domain>"
	root := dom0(t, map[string]string{definitionsDir + "/web.xml": definition, savesDir + "/web.save": "libvirt-xml\n" + definition, linksDir + "/.keep": ""})
	if err := os.Symlink(filepath.Join(root, definitionsDir, "web.xml"), filepath.Join(root, linksDir, "web.xml")); err != nil {
		t.Fatal(err)
	}
	h := &hypervisor{xendomains: xendomains{root: root}, libvirt: newLibvirtd(root)}
	boot, err := h.Boot(t.Context())
	if err != nil || len(boot.Defined) != 1 || len(boot.Autostarts) != 2 || boot.Autostarts[0].Name != "web" || boot.Autostarts[1].UUID != libvirtID {
		t.Fatalf("got %+v, %v", boot, err)
	}
	if err := h.Undefine(t.Context(), boot.Defined[0]); err != nil {
		t.Fatal(err)
	}
	boot, err = h.Boot(t.Context())
	kept, _ := os.ReadFile(filepath.Join(root, definitionsDir+asideSuffix, "web.xml"))
	if err != nil || len(boot.Defined) != 0 || len(boot.Autostarts) != 1 || !boot.Autostarts[0].Saved || !boot.Autostarts[0].Aside || string(kept) != definition {
		t.Errorf("got %+v, %v, and kept %q", boot, err, kept)
	}
}

func TestTheNextAgentKnowsWhichCopyNeverRan(t *testing.T) {
	root := t.TempDir()
	if err := newLibvirtd(root).moves.enter(move{UUID: libvirtID}, receiving); err != nil {
		t.Fatal(err)
	}
	next := &newLibvirtd(root).moves
	for d, want := range map[Domain]Migration{
		{ID: 3, UUID: libvirtID, State: Paused}: Incoming, {ID: 3, UUID: libvirtID, State: Paused, CPUTime: 1}: Settled, {ID: 3, UUID: "other", State: Paused}: Settled,
	} {
		if got := next.migration(d); got != want {
			t.Errorf("%+v: got %d, want %d", d, got, want)
		}
	}
}

type listing struct {
	CPU
	domains []Domain
}

func (l listing) Domains(context.Context) ([]Domain, error) { return l.domains, nil }

func TestAGuestOfXLKeepsTheMarkOfItsMove(t *testing.T) {
	away := Domain{ID: 1, Name: "web--migratedaway", State: Dying, Migration: MigratedAway}
	h := &hypervisor{CPU: listing{domains: []Domain{away}}, libvirt: newLibvirtd(t.TempDir())}
	if got, err := h.Domains(t.Context()); err != nil || got[0].OwnName() != "web" {
		t.Errorf("got %+v, %v", got, err)
	}
}
