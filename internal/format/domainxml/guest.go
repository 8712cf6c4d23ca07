package domainxml

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"libvirt.org/go/libvirtxml"

	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
)

// Guest interprets the domain.
func (d *Domain) Guest() (xlcfg.Guest, error) {
	t := &translation{Domain: d, config: new(xlcfg.Config)}
	t.identity()
	t.sizes()
	if d.Devices != nil {
		t.disks()
		t.interfaces()
		t.hostDevices()
	}
	if t.err != nil {
		return xlcfg.Guest{}, t.err
	}
	guest, err := t.config.Guest()
	if inText, is := errors.AsType[*textfile.Error](err); is {
		err = d.errorIn("domain", "%w", inText.Err)
	}
	return guest, err
}

// translation makes the xl.cfg that says the same as a domain, and keeps the first error.
type translation struct {
	*Domain
	config *xlcfg.Config
	err    error
}

func (t *translation) fail(path, format string, args ...any) {
	t.err = cmp.Or(t.err, t.errorIn("domain/"+path, format, args...))
}

func (t *translation) set(key, text string) {
	if text = strings.TrimSpace(text); text != "" {
		t.store(key, xlcfg.Value{Text: text})
	}
}

func (t *translation) add(key, text string) {
	list, _ := t.config.Get(key)
	t.store(key, xlcfg.Value{IsList: true, Items: append(list.Items, xlcfg.Value{Text: text})})
}

func (t *translation) store(key string, value xlcfg.Value) {
	if err := t.config.Set(key, value); err != nil {
		t.fail("", "%w", err)
	}
}

func (t *translation) identity() {
	name, id := t.Claims()
	if id == "" && t.UUID != "" {
		t.fail("uuid", "%.40q is not a UUID", t.UUID)
	}
	t.set("name", name)
	t.set("uuid", id)
	t.set("bootloader", t.Bootloader)
	os := cmp.Or(t.OS, &libvirtxml.DomainOS{})
	kind := "xen" // libvirt takes a domain with a bootloader for PV
	if os.Type != nil || t.Bootloader == "" {
		kind = strings.TrimSpace(cmp.Or(os.Type, &libvirtxml.DomainOSType{}).Type)
	}
	xlKind, known := map[string]string{"hvm": "hvm", "xenpvh": "pvh", "xen": "pv", "linux": "pv"}[kind]
	if !known {
		t.fail("os/type", "the <type> in <os> is %.40q, and must be xen, xenpvh or hvm", kind)
	}
	t.set("type", xlKind)
	t.set("kernel", os.Kernel)
	t.set("ramdisk", os.Initrd)
	t.set("vnc", "0")
	if t.XenCommandline != nil {
		t.add("device_model_args", "some")
	}
}

// mebibytes rounds up, as libvirt does. A unit that ends in a lone B is decimal.
func (t *translation) mebibytes(path string, count uint, unit string) string {
	unit = strings.ToLower(cmp.Or(unit, "KiB"))
	power := strings.IndexByte("kmgtpe", unit[0]) + 1
	base, known := map[string]float64{"": 1024, "ib": 1024, "b": 1000}[unit[1:]]
	if power == 0 {
		base, known = 1, unit == "b" || unit == "byte" || unit == "bytes"
	}
	size := math.Ceil(float64(count) * math.Pow(base, float64(power)) / units.MiB)
	if !known {
		t.fail(path, "%.20q is not a unit of <%s>; use KiB, MiB or GiB", unit, path)
	} else if size < 1 || size > 1<<30 {
		t.fail(path, "<%s> must be above 0, and at most 1 PiB", path)
	}
	return strconv.FormatFloat(size, 'f', 0, 64)
}

func (t *translation) sizes() {
	if t.Memory == nil {
		t.fail("memory", "the domain has no <memory>")
		return
	}
	most := t.mebibytes("memory", t.Memory.Value, t.Memory.Unit)
	t.set("maxmem", most)
	if current := t.CurrentMemory; current != nil && current.Value > 0 {
		// libvirt cuts one that is too large down to the most.
		if size := t.mebibytes("currentMemory", current.Value, current.Unit); cmp.Or(cmp.Compare(len(size), len(most)), cmp.Compare(size, most)) < 0 {
			t.set("memory", size)
		}
	}
	if vcpus := t.VCPU; vcpus != nil {
		if vcpus.Value == 0 || vcpus.Current > vcpus.Value {
			t.fail("vcpu", "<vcpu> must be at least 1, and no less than its current")
		}
		t.set("maxvcpus", fmt.Sprint(vcpus.Value))
		t.set("vcpus", fmt.Sprint(cmp.Or(vcpus.Current, vcpus.Value)))
	}
	for _, pin := range cmp.Or(t.CPUTune, &libvirtxml.DomainCPUTune{}).VCPUPin {
		t.add("cpus", pin.CPUSet)
	}
}

func backend(domain *libvirtxml.DomainBackendDomain) string {
	if domain == nil {
		return ""
	}
	return "backend=" + domain.Name + ","
}

func (t *translation) disks() {
	for _, disk := range t.Devices.Disks {
		source, target := cmp.Or(disk.Source, &libvirtxml.DomainDiskSource{}), ""
		switch {
		case disk.Target == nil || disk.Target.Dev == "":
			t.fail("devices/disk", "a <disk> has no <target dev=...>")
			return
		case source.File != nil:
			target = source.File.File
		case source.Block != nil:
			target = source.Block.Dev
		case source.Network != nil && source.Network.Protocol == "rbd":
			target = "rbd:" + source.Network.Name
		case disk.Source != nil:
			t.fail("devices/disk", "libvirt gives Xen only files, block devices and RBD images, and the disk %.20q is none of those", disk.Target.Dev)
		}
		if target == "" { // an empty drive
			continue
		}
		access := "rw"
		if disk.ReadOnly != nil || disk.Device == "cdrom" {
			access = "ro"
		}
		format := cmp.Or(cmp.Or(disk.Driver, &libvirtxml.DomainDiskDriver{}).Type, "raw")
		t.add("disk", fmt.Sprintf("vdev=%s,access=%s,format=%s,%starget=%s", disk.Target.Dev, access, format, backend(disk.BackendDomain), target))
	}
}

// interfaces leaves out those on one of libvirt's networks, whose bridge only the host knows.
func (t *translation) interfaces() {
	for _, nic := range t.Devices.Interfaces {
		source, script := cmp.Or(nic.Source, &libvirtxml.DomainInterfaceSource{}), "vif-bridge"
		if port := nic.VirtualPort; port != nil && port.Params != nil && port.Params.OpenVSwitch != nil {
			script = "vif-openvswitch"
		}
		if nic.Script != nil {
			script = cmp.Or(nic.Script.Path, script)
		}
		switch {
		case source.Bridge != nil && source.Bridge.Bridge != "":
			t.add("vif", fmt.Sprintf("%sbridge=%s,script=%s", backend(nic.BackendDomain), source.Bridge.Bridge, script))
		case source.Hostdev != nil:
			t.add("pci", "some")
		case source.Network == nil:
			t.add("vif", backend(nic.BackendDomain)+"script="+script)
		}
	}
}

func (t *translation) hostDevices() {
	if len(t.Devices.Hostdevs) > 0 {
		t.add("pci", "some")
	}
	t.set("device_model_override", t.Devices.Emulator)
	for _, display := range t.Devices.Graphics {
		switch vnc := display.VNC; {
		case display.SDL != nil:
			t.add("vfb", "sdl=1,vnc=0")
		case vnc != nil && vnc.AutoPort != "yes" && vnc.Port > 0:
			t.add("vfb", fmt.Sprintf("vnclisten=%s,vncunused=0,vncdisplay=%d", vnc.Listen, vnc.Port-5900))
		case vnc != nil:
			t.add("vfb", "vnclisten="+vnc.Listen)
		}
	}
}
