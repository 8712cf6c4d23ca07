package compat

import (
	"slices"
	"strings"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// HostFacts puts a host into a report's terms.
func HostFacts(host xenctl.Host, domains []xenctl.Domain) *pb.HostFacts {
	facts := &pb.HostFacts{
		Backend: host.Backend, BackendReason: host.BackendReason, XenVersion: host.XenVersion, MigratesPv: host.MigratesPV,
		CpuVendor: host.CPUVendor, CpuFeatures: host.CPUFeatures, GuestFeatures: host.GuestFeatures,
		Bridges: texts(host.Bridges), Shares: texts(host.Shares), VifScript: Text(host.VIFScript), UnsizedDom0: host.UnsizedDom0,
		Libvirt: host.Libvirt.Version, LibvirtTrouble: Text(host.Libvirt.Trouble),
	}
	for _, pool := range host.Pools {
		facts.Schedulers = append(facts.Schedulers, pool.Scheduler)
		facts.Pools = append(facts.Pools, &pb.CPUPool{Name: Text(pool.Name), Cpus: bitmap(pool.CPUs)})
	}
	for _, d := range domains {
		if d.Service == xenctl.DriverDomain && d.State == xenctl.Running {
			facts.DriverDomains = append(facts.DriverDomains, Text(d.Name))
		}
	}
	slices.Sort(facts.DriverDomains)
	return facts
}

// GuestFacts puts a guest's configuration into a report's terms.
func GuestFacts(config xenctl.Config) *pb.VMFacts {
	facts := &pb.VMFacts{
		Type: config.Type, Owner: string(config.Owner), Bridges: texts(config.Bridges), BootFiles: texts(config.BootFiles),
		PciPassthrough: config.PCIPassthrough, Vnuma: config.VNUMA, NoMigrate: config.NoMigrate, Devices: config.Devices,
		Backends: texts(config.Backends), Pool: Text(config.Pool), CpuFeatures: config.CPUFeatures, Disks: Disks(config.Disks),
		Can: &pb.Capabilities{Move: config.Can.Move, Start: config.Can.Start, Stop: config.Can.Stop, Resize: config.Can.Resize},
	}
	for _, tie := range config.Ties {
		facts.Ties = append(facts.Ties, &pb.Tie{Name: Text(tie.Name), Why: Text(tie.Why), OnlyMoves: tie.OnlyMoves})
	}
	for _, port := range config.Ports {
		facts.Ports = append(facts.Ports, uint32(port))
	}
	for _, pin := range config.Pins {
		facts.Pins = append(facts.Pins, bitmap(pin))
	}
	return facts
}

// Disks puts disks into a report's terms.
func Disks(disks []xenctl.Disk) (facts []*pb.Disk) {
	for _, disk := range disks {
		facts = append(facts, &pb.Disk{
			Target: Text(disk.Target), Writable: disk.Writable, Share: Text(disk.Share),
			Script: Text(disk.Script), Backend: Text(disk.Backend), Id: Text(disk.ID),
			Marks: disk.Marks, Within: disk.Within, Backing: disk.Backing, Mirror: disk.Mirror,
		})
	}
	return facts
}

// DiskOf is the reverse of Disks, for one.
func DiskOf(disk *pb.Disk) xenctl.Disk {
	return xenctl.Disk{
		Target: disk.Target, Writable: disk.Writable, Share: disk.Share, Script: disk.Script, Backend: disk.Backend,
		ID: disk.Id, Marks: disk.Marks, Within: disk.Within, Backing: disk.Backing, Mirror: disk.Mirror,
	}
}

// Text makes a name fit for a message, which cannot be encoded if it holds anything but UTF-8.
func Text(name string) string { return strings.ToValidUTF8(name, "\uFFFD") }

func texts(names []string) (valid []string) {
	for _, name := range names {
		valid = append(valid, Text(name))
	}
	return valid
}

func bitmap(cpus []int) []byte {
	if len(cpus) == 0 {
		return nil
	}
	bits := make([]byte, slices.Max(cpus)/8+1)
	for _, cpu := range cpus {
		bits[cpu/8] |= 1 << (cpu % 8)
	}
	return bits
}

func overlap(a, b []byte) bool {
	for i := range min(len(a), len(b)) {
		if a[i]&b[i] != 0 {
			return true
		}
	}
	return false
}
