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

// Guest is a PVH guest that runs a workload and prints a Tick each second.
// It may use every CPU but dom0's.
type Guest struct {
	Name string
	Work Workload
	// VCPUs is 1 by default, and at most 8.
	VCPUs int
	// MiB is 8 by default, or 128 for Linux.
	MiB int
	// Linux boots Debian's kernel, which has disks and a network, but is slow to
	// boot and keeps its first workload. The default is a tiny kernel of the lab's own.
	Linux bool
	// Address gives a Linux guest a network interface, like "192.0.2.101".
	Address string
	// Extra is more xl.cfg text, which overrides the rest.
	Extra string
}

// Config returns the guest's xl.cfg.
func (g Guest) Config() string {
	boot := fmt.Sprintf("memory = %d\nkernel = '/mnt/tiny'\ncmdline = 'work=%s'", cmp.Or(g.MiB, 8), g.Work.encode())
	if g.Linux {
		boot = fmt.Sprintf("memory = %d\nkernel = '/mnt/vmlinux'\nramdisk = '/mnt/linux-initrd'\n"+
			"cmdline = 'console=hvc0 quiet mitigations=off cryptomgr.notests work=%s address=%s'",
			cmp.Or(g.MiB, 128), g.Work.encode(), g.Address)
	}
	if g.Address != "" {
		boot += "\nvif = ['bridge=xenbr0']"
	}
	return fmt.Sprintf("name = %q\ntype = 'pvh'\nvcpus = %d\ncpus = 'all,^0'\n%s\n%s\n", g.Name, cmp.Or(g.VCPUs, 1), boot, g.Extra)
}

// StartGuests creates guests with xl, and returns once each has printed a Tick.
func (h *Host) StartGuests(ctx context.Context, guests ...Guest) error {
	ctx, cancel := context.WithTimeout(ctx, bootTimeout)
	defer cancel()
	earlier := make([]int, len(guests))
	for i, guest := range guests {
		earlier[i] = len(h.Ticks(guest.Name))
		if err := os.WriteFile(filepath.Join(h.Dir(), guest.Name+".cfg"), []byte(guest.Config()), 0o644); err != nil {
			return err
		}
		if _, err := h.Run(ctx, "xl create -q "+quote("/mnt/"+h.Name+"/"+guest.Name+".cfg")); err != nil {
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
	for _, name := range []string{guest, guest + "--incoming"} {
		console, _ := os.ReadFile(filepath.Join(h.Dir(), "guest-"+name+".log"))
		for line := range strings.Lines(string(console)) {
			var count, work, need int
			if n, _ := fmt.Sscanf(line, "count %d work %d need %d", &count, &work, &need); n == 3 && strings.HasSuffix(line, "\n") {
				ticks = append(ticks, Tick{count, time.Duration(work) * time.Millisecond, float64(need) / 1000})
			}
		}
	}
	return ticks
}
