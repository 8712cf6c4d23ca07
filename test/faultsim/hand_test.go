package faultsim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// This file has what people do with xl, behind vcsched's back.

func (w *world) useXL(d *dice) {
	gap := pick(d, []time.Duration{15 * time.Second, 40 * time.Second, 10 * time.Minute})
	for wait.Sleep(w.storm, d.upTo(gap)) {
		action, where, which := d.below(8), pick(d, w.hosts), d.fraction()
		guests := slices.DeleteFunc(w.copies(), func(c copyAt) bool { return c.State != xenctl.Running })
		if len(guests) == 0 || action == 0 {
			w.createByHand(d, where)
			continue
		}
		g := guests[int(which*float64(len(guests)))]
		own := strings.HasPrefix(g.Name, "vm") // not a job's task
		config := w.configOfCopy(g)
		switch {
		case action == 1 && own:
			w.byHand("destroy", g)
			w.judge.excuse(g.UUID, func() { _ = g.host.xen.Destroy(w.ctx, g.ID) })
		case action == 2 && own && !w.autostarted(g.Name) && config.Owner == xenctl.XL:
			w.byHand("rename", g)
			_ = g.host.xen.Rename(g.ID, g.Name+"x")
		case action == 3:
			w.byHand("reboot", g)
			w.judge.reboot(g)
		case (action == 4 || action == 5) && own && where != g.host && !restartable(g.Name) && config.Owner == xenctl.XL && !onMirror(config) && !where.mustTidy(g.UUID):
			w.migrateByHand(g, where)
		default:
			_ = g.host.xen.SetWorkload(g.ID, sim.Steady(0.1+1.9*d.fraction()))
		}
	}
}

func (w *world) byHand(command string, g copyAt) {
	w.tell("HAND xl %s %s on %s", command, g.Name, g.host.name)
	w.count("uses of xl by hand")
}

// restartable says which VMs the operator may ask to have restarted. They are never
// moved by hand: one moved to a silent host from a fenced one would be started twice.
func restartable(name string) bool { return strings.ContainsAny(name[2:3], "123") }

func (w *world) createByHand(d *dice, h *host) {
	h.create(xenctl.Bytes(1+d.below(largestGuest))*w.unit, pick(d, []float64{0, 0, 0.05, 0.6}))
}

func (h *host) create(memory xenctl.Bytes, dirty float64) {
	w, number := h.world, h.judge.nextNumber()
	guest := sim.Guest{
		Name: fmt.Sprintf("vm%d", number), UUID: fmt.Sprintf("00000000-0000-4000-8000-%012d", number), VCPUs: 2,
		Memory: memory, Workload: sim.Steady(0.1 + 1.4*w.diceOf("needs").fraction()), Dirty: dirty,
	}
	guest.Config.Disks = []xenctl.Disk{sharedDisk("/san/" + guest.Name)}
	if h.powered().Err() != nil {
		return
	}
	h.addQuirks(&guest, number)
	h.addStacks(&guest, number)
	w.addKernel(&guest)
	w.judge.tookMemory(h)
	w.judge.sawBorn(guest)
	if _, err := h.xen.Start(guest); err == nil {
		w.byHand("create", copyAt{sim.Truth{Name: guest.Name}, h})
	}
}

// mustTidy says that a host's agent has died in a move of a guest to it. When it is back, it cannot tell
// what xl is receiving from what it left behind, and docs/failures.md rules out such a move by hand.
func (h *host) mustTidy(uuid string) bool {
	h.hostMu.Lock()
	defer h.hostMu.Unlock()
	return h.running.Load() == nil && slices.ContainsFunc(h.accepted.GetMigrations(), func(m *pb.Migration) bool { return m.VmUuid == uuid && m.Target == h.name })
}

// migrateByHand is a careful operator's xl migrate: if a power cut breaks it, they tidy up.
func (w *world) migrateByHand(g copyAt, to *host) {
	from := g.host
	ctx, cancel := context.WithCancel(from.powered())
	defer cancel()
	defer context.AfterFunc(to.powered(), cancel)()
	if to.powered().Err() != nil {
		return
	}
	defer raise(&w.handMoves)()
	w.byHand("migrate to "+to.name, g)
	w.judge.tookMemory(to)
	defer w.judge.tookMemory(to)
	near, far := w.network.connect(link{"hand", "hand"})
	received, started := make(chan error), false
	go func() {
		received <- to.xen.Receive(sim.WithStepHook(ctx, func(step sim.Step) error {
			started = started || step == sim.ReceiverStarted
			return nil
		}), xenctl.XL, far, xenctl.Gate{Release: ctx.Err})
	}()
	suspended := false
	sent := from.xen.Send(sim.WithStepHook(ctx, func(step sim.Step) error {
		suspended = suspended || step == sim.SenderSuspended
		return nil
	}), g.ID, near)
	w.tell("HAND the move of %s has ended: %v; %v", g.Name, sent, <-received)
	switch {
	case sent == nil || !suspended:
	case started:
		_ = from.xen.Destroy(w.ctx, g.ID)
	default:
		for _, left := range to.xen.Guests() {
			if left.UUID == g.UUID && left.State == xenctl.Paused {
				_ = to.xen.Destroy(w.ctx, left.ID)
			}
		}
		_ = from.xen.Resume(w.ctx, g.ID)
	}
}
