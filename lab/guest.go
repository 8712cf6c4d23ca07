package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// MemoryMarker is in the memory of every guest.
const MemoryMarker = "private memory of a lab guest"

// Guest is a guest that runs a workload and prints a Tick each second.
// It may use every CPU but dom0's.
type Guest struct {
	Name string
	Work Workload
	// VCPUs is 1 by default, and at most 8.
	VCPUs int
	// MiB is 8 by default, or for Linux 128, or 192 if that is not PVH.
	MiB int
	// Linux boots Debian's kernel, which has disks and a network, but is slow to
	// boot and keeps its first workload. The default is a tiny kernel of the lab's own.
	Linux bool
	// Ramdisk is a file in Share for a Linux guest to boot with, in the place of "linux-initrd".
	Ramdisk string
	// Address gives a Linux guest a network interface, like "192.0.2.101".
	Address string
	// Type is "pvh" by default. "pv" and "hvm" need Linux, and "hvm" needs a disk.
	Type string
	// Disks are those of a Linux guest, which MakeDisks fills. The guest writes to
	// them and reads them back for as long as it runs; see Host.DiskChecks.
	Disks []Disk
	// Extra is more xl.cfg text, which overrides the rest.
	Extra string
}

// Config returns the guest's xl.cfg.
func (g Guest) Config() string {
	boot := fmt.Sprintf("memory = %d\nkernel = '/mnt/tiny'\ncmdline = 'work=%s'", cmp.Or(g.MiB, 8), g.Work.encode())
	kernel := "memory = %d\nkernel = '/mnt/vmlinux'\nramdisk = '/mnt/" + g.ramdisk() + "'\ncmdline = '%s'"
	vdev := "xvd"
	switch {
	case g.Type == "hvm":
		// The BIOS reads a SCSI disk in seconds, and IDE or AHCI in minutes. Linux then has it as xvda.
		vdev = "sd"
		boot = fmt.Sprintf("memory = %d\nboot = 'c'\nvga = 'none'\nvnc = 0", cmp.Or(g.MiB, 192))
	case g.Type == "pv":
		boot = fmt.Sprintf(kernel, cmp.Or(g.MiB, 192), g.commandLine())
	case g.Linux:
		boot = fmt.Sprintf(kernel, cmp.Or(g.MiB, 128), g.commandLine())
	}
	var disks []string
	for i, disk := range g.Disks {
		disks = append(disks, fmt.Sprintf("'vdev=%s%c,%s,target=%s'", vdev, 'a'+i, disk.Backend, disk.Path))
	}
	if len(disks) > 0 {
		boot += "\ndisk = [" + strings.Join(disks, ", ") + "]"
	}
	if g.Address != "" {
		boot += "\nvif = ['bridge=xenbr0,type=vif']"
	}
	return fmt.Sprintf("name = %q\ntype = '%s'\nvcpus = %d\ncpus = 'all,^0'\n%s\n%s\n",
		g.Name, cmp.Or(g.Type, "pvh"), cmp.Or(g.VCPUs, 1), boot, g.Extra)
}

func (g Guest) ramdisk() string { return cmp.Or(g.Ramdisk, "linux-initrd") }

func (g Guest) commandLine() string {
	var devices []string
	for i := range g.Disks {
		devices = append(devices, fmt.Sprintf("/dev/xvd%c", 'a'+i))
	}
	return fmt.Sprintf("console=hvc0 quiet mitigations=off cryptomgr.notests work=%s address=%s diary=%s", g.Work.encode(), g.Address, strings.Join(devices, ","))
}

// StartGuests makes the guests' disks, creates them with xl, and returns once each has printed a Tick.
func (h *Host) StartGuests(ctx context.Context, guests ...Guest) error {
	ctx, cancel := context.WithTimeout(ctx, bootTimeout)
	defer cancel()
	earlier := make([]int, len(guests))
	for i, guest := range guests {
		earlier[i] = len(h.Ticks(guest.Name))
		if err := os.WriteFile(filepath.Join(h.Dir(), guest.Name+".cfg"), []byte(guest.Config()), 0o644); err != nil {
			return err
		}
		if err := h.MakeDisks(ctx, guest); err != nil {
			return err
		}
		if err := h.create(ctx, "/mnt/"+h.Name+"/"+guest.Name+".cfg"); err != nil {
			return err
		}
	}
	for i, guest := range guests {
		err := await(ctx, func() error {
			if len(h.Ticks(guest.Name)) == earlier[i] {
				return errors.New("nothing on its console")
			}
			return nil
		})
		if err != nil {
			return fmt.Errorf("%s did not boot on %s: %w\n%s", guest.Name, h.Name, err, tail([]byte(h.Console())))
		}
	}
	return nil
}

func (h *Host) create(ctx context.Context, config string) error {
	command := "xl create -q " + quote(config)
	if h.lab.options.GuestPool {
		command += ` 'pool="guests"'`
	}
	if threads := h.lab.options.Threads; threads > 1 {
		command += fmt.Sprintf(` 'cpus="all,^0-%d"'`, threads-1)
	}
	_, err := h.Run(ctx, command)
	return err
}

// SetWork changes a running guest's workload, unless it runs Linux.
func (h *Host) SetWork(ctx context.Context, guest string, work Workload) error {
	_, err := h.Run(ctx, fmt.Sprintf("xenstore-write /local/domain/$(xl domid %s)/data/work %s", quote(guest), work.encode()))
	return err
}

// DestroyGuests destroys every guest on the host.
func (h *Host) DestroyGuests(ctx context.Context) error {
	_, err := h.Run(ctx, `for id in $(xenstore-list /local/domain); do [ $id = 0 ] || xl destroy $id; done; [ $(xl list | wc -l) = 2 ]`)
	return err
}

// Tick is a line on a guest's console.
type Tick struct {
	// Count starts at 1 when the guest boots, and carries on through migrations.
	Count int
	// Work is the CPU time that the guest has had since it booted.
	Work time.Duration
	// Need is that of the current phase.
	Need float64
}

// Ticks returns what guests of that name have printed on this host: first
// those that were created here, then those that arrived by migration.
func (h *Host) Ticks(guest string) []Tick {
	var ticks []Tick
	for _, line := range h.consoleLines(guest) {
		var count, work, need int
		if n, _ := fmt.Sscanf(line, "count %d work %d need %d", &count, &work, &need); n == 3 {
			ticks = append(ticks, Tick{count, time.Duration(work) * time.Millisecond, float64(need) / 1000})
		}
	}
	return ticks
}

// consoleLines leaves out a line that is still being printed.
func (h *Host) consoleLines(guest string) (lines []string) {
	for _, name := range []string{guest, guest + "--incoming"} {
		console, _ := os.ReadFile(filepath.Join(h.Dir(), "guest-"+name+".log"))
		for line := range strings.Lines(string(console)) {
			if strings.HasSuffix(line, "\n") {
				lines = append(lines, line)
			}
		}
	}
	return lines
}
