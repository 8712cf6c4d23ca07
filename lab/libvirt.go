package lab

import (
	"cmp"
	"context"
	"encoding/xml"
	"fmt"
	"strings"
)

// Virsh begins a command to a host's libvirt.
const Virsh = "virsh -q -c xen:///system "

// StartLibvirt starts the daemon, and returns once it answers.
func (h *Host) StartLibvirt(ctx context.Context) error {
	_, err := h.Run(ctx, fmt.Sprintf("setsid libvirtd >>/mnt/%s/libvirtd.log 2>&1 & until [ -S /run/libvirt/libvirt-sock ] && %s list 2>/dev/null; do sleep 1; done", h.Name, Virsh))
	return err
}

// XML returns a PVH guest's domain XML. Its Extra is more elements of the domain.
func (g Guest) XML() string {
	var name, pins, devices strings.Builder
	_ = xml.EscapeText(&name, []byte(g.Name))
	for vcpu := range cmp.Or(g.VCPUs, 1) {
		fmt.Fprintf(&pins, "<vcpupin vcpu='%d' cpuset='1'/>", vcpu)
	}
	memory, boot := cmp.Or(g.MiB, 8), "<kernel>/mnt/tiny</kernel><cmdline>work="+g.Work.encode()+"</cmdline>"
	if g.Linux {
		memory, boot = cmp.Or(g.MiB, 128), fmt.Sprintf("<kernel>/mnt/vmlinux</kernel><initrd>/mnt/%s</initrd><cmdline>%s</cmdline>", g.ramdisk(), g.commandLine())
	}
	for i, disk := range g.Disks {
		driver := map[Backend]string{Kernel: "name='phy'", Raw: "name='qemu' type='raw'", Qcow2: "name='qemu' type='qcow2'"}[disk.Backend]
		source := "type='file'><source file"
		if strings.HasPrefix(disk.Path, "/dev/") {
			source = "type='block'><source dev"
		}
		fmt.Fprintf(&devices, "<disk %s='%s'/><driver %s/><target dev='xvd%c'/></disk>\n", source, disk.Path, driver, 'a'+i)
	}
	if g.Address != "" {
		devices.WriteString("<interface type='bridge'><source bridge='xenbr0'/></interface>\n")
	}
	return fmt.Sprintf(`<domain type='xen'><name>%s</name>%s
<memory unit='MiB'>%d</memory><vcpu>%d</vcpu><cputune>%s</cputune>
<os><type machine='xenpvh'>xenpvh</type>%s</os>
<devices>%s<console type='pty'/></devices></domain>
`, &name, g.Extra, memory, cmp.Or(g.VCPUs, 1), &pins, boot, &devices)
}
