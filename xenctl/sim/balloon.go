package sim

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// Kernel is how a guest treats its memory. The zero value obeys every new size, and runs no reporter.
type Kernel struct {
	// Uses is the memory that it cannot do without. If that is set, it runs vcsched-guest.
	Uses xenctl.Bytes
	// Claims is what it reports in the place of Uses, if it lies.
	Claims xenctl.Bytes
	// Hung keeps its last report from changing.
	Hung bool
	// Stubborn guests give no memory up.
	Stubborn bool
	// OnDemand guests have populate-on-demand pages.
	OnDemand bool
	// Offset is how far below its target it comes to rest, as Linux in an HVM guest does by the size of its video memory.
	Offset xenctl.Bytes
}

// balloonTime is how long a guest takes to follow a new target.
const balloonTime = 500 * time.Millisecond

// SetKernel changes how a guest treats its memory.
func (h *Host) SetKernel(id xenctl.DomainID, kernel Kernel) error {
	return h.changeGuest(context.Background(), id, func(d *domain, _ time.Time) { d.Kernel, h.ballooning = kernel, true })
}

// MemoryReport implements xenctl.Resizer.
func (h *Host) MemoryReport(ctx context.Context, id xenctl.DomainID) (report xenctl.MemoryReport, err error) {
	err = h.read(ctx, id, func(d *domain, now time.Time) error {
		if d.Kernel.Uses == 0 {
			return nil
		}
		report.Total, report.Serial = d.Memory, uint32(now.Unix()%(1<<30))+2
		if d.Kernel.Hung || d.state != xenctl.Running {
			report.Total, report.Serial = d.MaxMemory, 1
		}
		report.Available = max(0, report.Total-cmp.Or(d.Kernel.Claims, d.Kernel.Uses))
		return nil
	})
	return report, err
}

// MemoryTarget implements xenctl.Resizer.
func (h *Host) MemoryTarget(ctx context.Context, id xenctl.DomainID) (target xenctl.Bytes, err error) {
	err = h.read(ctx, id, func(d *domain, _ time.Time) error {
		target = d.Target
		return nil
	})
	return target, err
}

// SetMemoryTarget implements xenctl.Resizer. Like xl, it does not look at the free memory.
func (h *Host) SetMemoryTarget(ctx context.Context, id xenctl.DomainID, target xenctl.Bytes) error {
	return h.read(ctx, id, func(d *domain, now time.Time) error {
		if id == xenctl.Dom0 || target <= 0 || target > d.MaxMemory {
			return fmt.Errorf("domain %d cannot have %d KiB", id, target>>10)
		}
		d.Target, d.resized, h.ballooning = target, now.Add(balloonTime), true
		return nil
	})
}

// PopulatesOnDemand implements xenctl.Resizer.
func (h *Host) PopulatesOnDemand(ctx context.Context, id xenctl.DomainID) (onDemand bool, err error) {
	err = h.read(ctx, id, func(d *domain, _ time.Time) error {
		onDemand = d.Kernel.OnDemand
		return nil
	})
	return onDemand, err
}

// runBalloons takes each running guest as near to its target as it and the free memory allow.
func (h *Host) runBalloons(now time.Time) {
	if !h.ballooning {
		return
	}
	h.ballooning = false
	for _, d := range h.domains[1:] {
		rest := d.Target - d.Kernel.Offset
		switch {
		case d.state != xenctl.Running || now.Before(d.resized):
		case rest > d.Memory:
			d.hold(min(rest, d.Memory+h.freeMemory()))
		case !d.Kernel.Stubborn:
			d.hold(max(rest, min(d.Memory, d.Kernel.Uses)))
		}
		h.ballooning = h.ballooning || d.state != xenctl.Dying && d.Memory != rest
	}
}

// restored is the domain of a guest that was saved or sent, which keeps its target.
func (h *Host) restored(image life, born time.Time) *domain {
	d := newDomain(image.Guest, born)
	d.Target, d.MaxMemory, h.ballooning = image.Target, image.MaxMemory, true
	if d.Config.Type == "hvm" && d.Target < d.MaxMemory {
		d.Target -= 1 << 20 // libxl keeps that back from one that it builds below its maximum
	}
	return d
}

func (d *domain) hold(memory xenctl.Bytes) {
	d.Memory, d.Config.Footprint = memory, d.Config.Footprint+memory-d.Memory
}
