package faultsim

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// This file has the worlds whose guests may shrink. They are fuller than the rest.

const (
	sizesKept invariant = "a guest is resized only within its operator's bounds"

	shrinks      = "guests told to shrink"
	guestResized = "a guest is resized"
	memoryCrumb  = 64 << 20
)

var _ xenctl.Resizer = toolstack{}

// bounds is what the operator has allowed for a guest. least stays once it has been asked for,
// since an agent can be slow to hear that it no longer holds.
type bounds struct {
	size, least xenctl.Bytes
	// untouchable guests give no ground to shrink them.
	untouchable bool
}

type balloons struct {
	mu     sync.Mutex
	bounds map[string]bounds // by UUID
}

func (w *world) boundsOf(uuid string) bounds {
	if w.balloons == nil {
		return bounds{}
	}
	w.balloons.mu.Lock()
	defer w.balloons.mu.Unlock()
	return w.balloons.bounds[uuid]
}

func (w *world) setBounds(uuid string, b bounds) {
	w.balloons.mu.Lock()
	defer w.balloons.mu.Unlock()
	w.balloons.bounds[uuid] = b
}

// addKernel makes about half of the guests honest and obedient.
func (w *world) addKernel(guest *sim.Guest) {
	if w.balloons == nil {
		return
	}
	guest.Kernel = w.pickKernel(guest.Memory)
	switch w.diceOf("kernels").below(12) {
	case 0:
		guest.Kernel.Hung = true
	case 1:
		guest.Kernel.OnDemand = true
	}
	w.setBounds(guest.UUID, bounds{size: guest.Memory, untouchable: guest.Kernel.Hung || guest.Kernel.OnDemand})
}

func (w *world) pickKernel(size xenctl.Bytes) sim.Kernel {
	third := size / 3
	return pick(w.diceOf("kernels"), []sim.Kernel{
		{Uses: third}, {Uses: third}, {Uses: third}, {Uses: third / 2}, {Uses: third / 2}, {Uses: 2 * third},
		{Uses: third, Stubborn: true}, {Uses: size * 9 / 10, Claims: third / 4}, {Uses: third, Claims: 100 * size},
	})
}

// changeKernels has guests change their use, and their ways.
func (w *world) changeKernels() {
	for d := w.diceOf("uses"); w.balloons != nil && wait.Sleep(w.storm, d.upTo(20*time.Second)); {
		if guests := w.copies(); len(guests) > 0 {
			g := pick(d, guests)
			if b := w.boundsOf(g.UUID); b.size > 0 && !b.untouchable {
				kernel := w.pickKernel(b.size)
				kernel.OnDemand, _ = g.host.xen.PopulatesOnDemand(w.ctx, g.ID)
				kernel.Hung = d.chance(0.1)
				w.tell("GUEST %s on %s is now %+v", g.Name, g.host.name, kernel)
				_ = g.host.xen.SetKernel(g.ID, kernel)
			}
		}
	}
}

// balloonCommands lets most guests shrink, and returns what else the operator does in such a world.
func (o *operator) balloonCommands() []func() {
	if o.balloons == nil {
		return nil
	}
	allow := func(g copyAt, chance float64) {
		b, least := o.boundsOf(g.UUID), int64(0)
		if b.size > 0 && o.diceOf("minimums").chance(chance) {
			b.least, least = b.size*2/5, int64(b.size*2/5)
			o.setBounds(g.UUID, b)
		}
		o.ask(fmt.Sprintf("let %s shrink to %d MiB", g.Name, least>>20), func(ctx context.Context, api api) error {
			return only(api.UpdateVM(ctx, &pb.UpdateVMRequest{Vm: g.UUID, MemoryMin: &least}))
		})
	}
	for _, g := range o.copies() {
		allow(g, 0.85)
	}
	change := func() {
		if guests := o.copies(); len(guests) > 0 {
			allow(pick(o.script, guests), 0.6)
		}
	}
	return []func(){change, change, o.drain, o.drain, o.submit}
}

func (t toolstack) MemoryReport(ctx context.Context, id xenctl.DomainID) (xenctl.MemoryReport, error) {
	return read(ctx, t, func() (xenctl.MemoryReport, error) { return t.run.xen.MemoryReport(ctx, id) })
}

func (t toolstack) MemoryTarget(ctx context.Context, id xenctl.DomainID) (xenctl.Bytes, error) {
	return read(ctx, t, func() (xenctl.Bytes, error) { return t.run.xen.MemoryTarget(ctx, id) })
}

func (t toolstack) PopulatesOnDemand(ctx context.Context, id xenctl.DomainID) (bool, error) {
	return read(ctx, t, func() (bool, error) { return t.run.xen.PopulatesOnDemand(ctx, id) })
}

func (t toolstack) SetMemoryTarget(ctx context.Context, id xenctl.DomainID, target xenctl.Bytes) error {
	err := t.onDomain(ctx, fmt.Sprintf("mem-set %dm", target>>20), id, func(ctx context.Context, id xenctl.DomainID) error {
		t.run.judge.sawResize(t.run.host, id, target)
		return t.run.xen.SetMemoryTarget(ctx, id, target)
	})
	_ = t.run.trap(guestResized, t.run.host, t.run.lastPeer())
	return err
}

// sawResize checks a new target against the guest's bounds, and against its host's memory.
func (j *judge) sawResize(h *host, id xenctl.DomainID, target xenctl.Bytes) {
	guests := slices.DeleteFunc(h.xen.Guests(), func(g sim.Truth) bool { return !isGuest(g) })
	i := slices.IndexFunc(guests, func(g sim.Truth) bool { return g.ID == id })
	if i < 0 {
		return
	}
	g := guests[i]
	if b := j.w.boundsOf(g.UUID); b.least == 0 || b.untouchable || target < b.least || target > b.size {
		j.broken(sizesKept, "%s is told to have %d MiB, and its bounds are %+v", g.Name, target>>20, b)
	}
	if target < g.Target {
		j.w.count(shrinks)
	}
	if target <= max(g.Target, g.Memory) {
		return
	}
	promised := target - max(g.Target, g.Memory)
	var sizes []string
	for _, other := range guests {
		promised += max(other.Target, other.Memory)
		sizes = append(sizes, fmt.Sprintf("%s holds %d of %d", other.Name, other.Memory>>20, other.Target>>20))
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if promised > hostSize*j.w.unit && time.Since(j.touched[h]) > handNotice+longestFault {
		j.breach(memoryFits, "%s grows to %d MiB, and the guests of %s are then promised %d: %q", g.Name, target>>20, h.name, promised>>20, sizes)
	}
}

// withheld names a guest that is below its size though its host has memory free.
func (w *world) withheld(all []copyAt) string {
	for _, c := range all {
		if c.Target >= w.boundsOf(c.UUID).size {
			continue
		}
		if host, _ := c.host.xen.Host(w.ctx); host.FreeMemory > memoryCrumb {
			return fmt.Sprintf("%s is told to have %d MiB, and %s has %d free", c.Name, c.Target>>20, c.host.name, host.FreeMemory>>20)
		}
	}
	return ""
}
