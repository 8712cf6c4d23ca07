package xenctl

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/digitalocean/go-libvirt"
	"libvirt.org/go/libvirtxml"
)

// byLibvirt reports whether libvirt has built a domain, or is building it for a move.
func (h *hypervisor) byLibvirt(d Domain) bool {
	return exists(userData(h.libvirt.root, d, "libvirt-xml")) || h.libvirt.moves.of(d) != nil
}

// tell has libvirt act on its domain. It reports false where libvirt is stopped or has lost the domain. xl
// may then act, since libvirt asks Xen about its guests when it starts.
func (h *hypervisor) tell(ctx context.Context, domain Domain, act func(daemon, libvirt.Domain) error) (told bool, _ error) {
	if !h.byLibvirt(domain) {
		return false, nil
	}
	err := h.libvirt.with(ctx, func(d daemon) error {
		guest, err := d.running(domain)
		if err != nil {
			return err
		}
		return act(d, guest)
	})
	if errors.Is(err, ErrLibvirtStopped) || errors.Is(err, errDisowned) {
		return false, nil
	}
	return true, explain(ctx, h, domain.ID, err)
}

// createByLibvirt boots a guest afresh. A definition with no mark gives one that libvirt forgets when it stops.
func (h *hypervisor) createByLibvirt(ctx context.Context, text string) (id DomainID, _ error) {
	var parsed libvirtxml.Domain
	if err := parsed.Unmarshal(text); err != nil {
		return 0, fmt.Errorf("the domain XML cannot be read: %w", err)
	}
	// libvirt does not see the guests of xl.
	if err := h.checkUnused(ctx, parsed.UUID); err != nil {
		return 0, err
	}
	if err := forget(ctx, pathsOf(parsed)); err != nil {
		return 0, err
	}
	err := h.libvirt.with(ctx, func(d daemon) error {
		if err := h.clearAway(ctx, d, parsed.UUID); err != nil {
			return err
		}
		if err := h.libvirt.welcome(d, parsed.Name, parsed.UUID, text); err != nil {
			return err
		}
		guest, err := d.DomainCreateXML(unmarked(text), libvirt.DomainStartPaused)
		id = DomainID(guest.ID)
		return err
	})
	return id, err
}

// pathsOf lists those of a domain's disks that are paths in dom0.
func pathsOf(domain libvirtxml.Domain) (disks []Disk) {
	if domain.Devices == nil {
		return nil
	}
	for _, disk := range domain.Devices.Disks {
		writable := disk.ReadOnly == nil && disk.Device != "cdrom"
		switch source := disk.Source; {
		case source == nil || disk.BackendDomain != nil:
		case source.File != nil:
			disks = append(disks, NamedDisk(source.File.File, "", "", writable))
		case source.Block != nil:
			disks = append(disks, NamedDisk(source.Block.Dev, "", "", writable))
		}
	}
	return disks
}

// builtFrom returns the XML from which libvirt built a domain. It is empty for one that it did not.
func builtFrom(root string, d Domain) string {
	text, _ := os.ReadFile(userData(root, d, "libvirt-xml"))
	return strings.TrimRight(string(text), "\x00")
}

// managers are the programs that run their guests through libvirt, by what they leave in a guest's XML.
var managers = []struct {
	owner Owner
	sign  *regexp.Regexp
}{
	{OpenStack, regexp.MustCompile(`openstack\.org/xmlns/|>OpenStack (Nova|Foundation|Compute)<|<name>instance-[0-9a-f]{8}</name>`)},
	{OpenNebula, regexp.MustCompile(`opennebula\.(org|io)/xmlns/|<name>one-\d+</name>`)},
	{UnknownOwner, regexp.MustCompile(`(ovirt\.org|kubevirt\.io|cloudstack\.apache\.org|eucalyptus)[/"']|>(CloudStack|Apache CloudStack)[^<]*<`)},
}

// managerOf returns Libvirt for a guest that nothing else runs through it.
func managerOf(xml string) Owner {
	for _, manager := range managers {
		if manager.sign.MatchString(xml) {
			return manager.owner
		}
	}
	return Libvirt
}

// weighLibvirt adds what only libvirt knows of its guest.
func (h *hypervisor) weighLibvirt(ctx context.Context, config *Config, domain Domain) {
	xml := builtFrom(h.libvirt.root, domain)
	// Without an answer, the guest is as it was built, and its definition is not known.
	ctx, cancel := context.WithTimeout(ctx, lookPatience)
	defer cancel()
	_ = h.libvirt.with(ctx, func(d daemon) error {
		guest, err := d.running(domain)
		if err != nil {
			return err
		}
		if live, err := d.DomainGetXMLDesc(guest, 0); err == nil {
			xml = live
		}
		config.Definition, err = h.libvirt.definitionOf(d, guest)
		return err
	})
	config.weighDomainXML(xml)
}

func (c *Config) weighDomainXML(xml string) {
	var domain libvirtxml.Domain
	if err := domain.Unmarshal(xml); err != nil || domain.Devices == nil {
		c.tie(Tie{Name: "xml", Why: "its domain XML cannot be read"})
		return
	}
	for _, nic := range domain.Devices.Interfaces {
		// libvirt shows an interface on a network that only names a bridge as one on that bridge.
		if nic.Source != nil && nic.Source.Network != nil {
			c.tie(Tie{Name: "network=" + nic.Source.Network.Network, Why: "each host routes or translates that network of libvirt's for itself, so the guest would lose its address"})
		}
	}
	for _, display := range domain.Devices.Graphics {
		// libxl shows the port that libvirt has picked, and libvirt picks anew on each host.
		var picked []int
		if vnc := display.VNC; vnc != nil && vnc.AutoPort == "yes" {
			picked = []int{vnc.Port}
		} else if spice := display.Spice; spice != nil && spice.AutoPort == "yes" {
			picked = []int{spice.Port, spice.TLSPort}
		}
		c.Ports = slices.DeleteFunc(c.Ports, func(port int) bool { return slices.Contains(picked, port) })
	}
}
