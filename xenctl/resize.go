package xenctl

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strconv"

	"github.com/digitalocean/go-libvirt"

	"github.com/vcsched/vcsched/xenctl/internal/memreport"
)

// MemoryReport is what vcsched-guest says in a guest. The guest can lie.
type MemoryReport struct {
	GuestMemory
	// Pressure is the share of the last 10 s in which some of its tasks waited for memory.
	Pressure float64
	// Serial changes with each report, which is every 5 s at least.
	Serial uint32
}

// Resizer is a Hypervisor that can balloon its guests.
type Resizer interface {
	// MemoryReport is zero when the guest has none that makes sense. It is cheap.
	MemoryReport(ctx context.Context, id DomainID) (MemoryReport, error)
	// MemoryTarget is the size that the guest was last told to have. It is cheap.
	// The target goes with the guest through migrations and reboots.
	MemoryTarget(ctx context.Context, id DomainID) (Bytes, error)
	// SetMemoryTarget is xl mem-set. It does not wait for the guest, which can keep more than
	// its target but cannot take more. A guest that holds more than its target cannot migrate.
	SetMemoryTarget(ctx context.Context, id DomainID, target Bytes) error
	// PopulatesOnDemand reports whether the guest has pages that Xen has yet to give it,
	// as one does that booted with less than its maxmem. Xen crashes such a guest if they run out.
	PopulatesOnDemand(ctx context.Context, id DomainID) (bool, error)
}

var _ Resizer = (*hypervisor)(nil)

func (h *hypervisor) MemoryReport(ctx context.Context, id DomainID) (MemoryReport, error) {
	text, err := h.store.Read(ctx, "/local/domain/"+id.argument()+"/"+memreport.Key)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return MemoryReport{}, err
	}
	r, _ := memreport.Parse(text)
	memory := GuestMemory{Total: Bytes(r.TotalKiB()) << 10, Available: Bytes(r.AvailableKiB) << 10}
	return MemoryReport{memory, float64(r.Pressure) / memreport.FullPressure, r.Serial}, nil
}

func (h *hypervisor) MemoryTarget(ctx context.Context, id DomainID) (Bytes, error) {
	var target, video, most Bytes
	for key, size := range map[string]*Bytes{"target": &target, "videoram": &video, "static-max": &most} {
		text, err := h.store.Read(ctx, "/local/domain/"+id.argument()+"/memory/"+key)
		if errors.Is(err, fs.ErrNotExist) {
			return 0, noDomain(id)
		} else if err != nil {
			return 0, err
		}
		kib, err := strconv.ParseInt(text, 10, 48)
		if err != nil {
			return 0, fmt.Errorf("memory/%s of domain %d: %w", key, id, err)
		}
		*size = Bytes(max(kib, 0)) << 10
	}
	// xl mem-set counts the video memory in, and xenstore leaves it out. libxl can shift the target
	// of an HVM guest by 1 MiB in a move, even past the most that xl mem-set would take.
	return h.unrounded(ctx, id, min(target+video, most)), nil
}

func (h *hypervisor) SetMemoryTarget(ctx context.Context, id DomainID, target Bytes) error {
	guest, err := h.guest(ctx, id)
	if err != nil {
		return err
	}
	told, err := h.tell(ctx, guest, func(d daemon, named libvirt.Domain) error { return h.libvirt.resize(d, named, guest.UUID, target) })
	if told {
		return err
	}
	_, err = h.run(ctx, "mem-set", id.argument(), fmt.Sprintf("%dk", target>>10))
	return explain(ctx, h, id, err)
}

func (h *hypervisor) PopulatesOnDemand(ctx context.Context, id DomainID) (bool, error) {
	kind, err := h.store.Read(ctx, "/libxl/"+id.argument()+"/type")
	if err != nil || kind == "pv" {
		return false, err
	}
	fast, is := h.CPU.(*privcmdScheduler)
	if !is {
		return false, errors.New("the xl back end cannot tell")
	}
	pages, err := fast.conn.OnDemandPages(uint16(id))
	return pages > 0, err
}
