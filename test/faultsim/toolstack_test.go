package faultsim

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// toolstack is the host as one run of its agent finds it: slow, and at times hung or failing.
type toolstack struct{ run *agentRun }

var _ xenctl.Hypervisor = toolstack{}

func (t toolstack) wait(ctx context.Context, hung *atomic.Int32) error {
	sleepWhile(ctx, func() bool { return hung.Load() > 0 })
	if t.run.alive.Err() != nil {
		return errDead
	}
	return ctx.Err()
}

func read[T any](ctx context.Context, t toolstack, call func() (T, error)) (none T, _ error) {
	if err := t.wait(ctx, &t.run.xenHung); err != nil {
		return none, err
	}
	return call()
}

func (t toolstack) Host(ctx context.Context) (xenctl.Host, error) {
	return read(ctx, t, func() (xenctl.Host, error) { return t.run.xen.Host(ctx) })
}

func (t toolstack) Domains(ctx context.Context) ([]xenctl.Domain, error) {
	return read(ctx, t, func() ([]xenctl.Domain, error) { return t.run.xen.Domains(ctx) })
}

func (t toolstack) VCPUs(ctx context.Context, id xenctl.DomainID) ([]xenctl.VCPU, error) {
	return read(ctx, t, func() ([]xenctl.VCPU, error) { return t.run.xen.VCPUs(ctx, id) })
}

func (t toolstack) Params(ctx context.Context, id xenctl.DomainID) (xenctl.Params, error) {
	return read(ctx, t, func() (xenctl.Params, error) { return t.run.xen.Params(ctx, id) })
}

func (t toolstack) Config(ctx context.Context, id xenctl.DomainID) (xenctl.Config, error) {
	return read(ctx, t, func() (xenctl.Config, error) { return t.run.xen.Config(ctx, id) })
}

func (t toolstack) FindDisk(ctx context.Context, disk xenctl.Disk) (xenctl.Disk, error) {
	return read(ctx, t, func() (xenctl.Disk, error) { return t.run.xen.FindDisk(ctx, disk) })
}

func (t toolstack) PortIsFree(port int) bool { return t.run.xen.PortIsFree(port) }

func (t toolstack) GuestMemory(ctx context.Context, id xenctl.DomainID) (xenctl.GuestMemory, error) {
	return read(ctx, t, func() (xenctl.GuestMemory, error) { return t.run.xen.GuestMemory(ctx, id) })
}

func (t toolstack) SetParams(ctx context.Context, id xenctl.DomainID, params xenctl.Params) error {
	if err := t.wait(ctx, &t.run.xenHung); err != nil {
		return err
	}
	return t.run.xen.SetParams(ctx, id, params)
}

// xl is a command that takes time before and after its effect, and can fail.
func (t toolstack) xl(ctx context.Context, command string, effect func() error) error {
	d := t.run.diceOf("xl "+command, t.run.name)
	wait.Sleep(ctx, d.upTo(500*time.Millisecond))
	if err := t.wait(ctx, &t.run.xlHung); err != nil {
		return err
	}
	if t.run.happens(d, 0.03) {
		return errors.New("xl " + command + " failed")
	}
	t.run.judge.check()
	err := effect()
	t.run.tell("%s's agent runs xl %s: %v", t.run.name, command, err)
	t.run.judge.check()
	wait.Sleep(ctx, d.upTo(500*time.Millisecond))
	return err
}

// guest is zero for a domain that is gone.
func (t toolstack) guest(id xenctl.DomainID) sim.Truth {
	for _, guest := range t.run.xen.Guests() {
		if guest.ID == id {
			return guest
		}
	}
	return sim.Truth{}
}

func (t toolstack) onDomain(ctx context.Context, command string, id xenctl.DomainID, effect func(context.Context, xenctl.DomainID) error) error {
	return t.xl(ctx, command+" "+t.guest(id).Name, func() error { t.touch(ctx, id); return effect(ctx, id) })
}

func (t toolstack) Create(ctx context.Context, config xenctl.Definition) (id xenctl.DomainID, err error) {
	err = t.xl(ctx, "create", func() error {
		t.run.judge.sawCreate(t.run.host, config.Text)
		id, err = t.run.xen.Create(ctx, config)
		t.run.judge.sawArrival(t.run.host, err)
		return err
	})
	_ = t.run.trap(guestBuilt, t.run.host, t.run.host)
	return id, err
}

func (t toolstack) Pause(ctx context.Context, id xenctl.DomainID) error {
	return t.onDomain(ctx, "pause", id, t.run.xen.Pause)
}

func (t toolstack) Unpause(ctx context.Context, id xenctl.DomainID) error {
	return t.onDomain(ctx, "unpause", id, func(ctx context.Context, id xenctl.DomainID) error {
		if guest := t.guest(id); guest.State == xenctl.Paused {
			t.run.judge.sawStart(guest.UUID, t.run.host)
		}
		return t.run.xen.Unpause(ctx, id)
	})
}

func (t toolstack) Shutdown(ctx context.Context, id xenctl.DomainID) error {
	return t.onDomain(ctx, "shutdown", id, t.run.xen.Shutdown)
}

func (t toolstack) Destroy(ctx context.Context, id xenctl.DomainID) error {
	return t.onDomain(ctx, "destroy", id, t.run.xen.Destroy)
}

func (t toolstack) Resume(ctx context.Context, id xenctl.DomainID) error {
	return t.onDomain(ctx, "resume", id, t.run.xen.Resume)
}

// migrate runs one end of xl migrate, which outlives its agent but not its host.
func (t toolstack) migrate(ctx context.Context, source, target *host, end func(context.Context) error) error {
	h, power := t.run.host, t.run.powered()
	if t.run.alive.Err() != nil {
		return errDead
	}
	h.xls.Add(1)
	defer h.xls.Add(-1)
	defer h.judge.check()
	return end(sim.WithStepHook(ctx, func(step sim.Step) error {
		h.judge.check()
		for _, guest := range h.xen.Guests() {
			if c := (copyAt{guest, h}); step == sim.ReceiverReleased && incoming(c) && h.judge.isSentTo(c) {
				h.judge.sawStart(c.UUID, h)
			}
		}
		err := h.trap(point(step), source, target)
		wait.Sleep(power, h.diceOf(point(step), h.name).upTo(200*time.Millisecond))
		sleepWhile(power, func() bool { return h.xlHung.Load() > 0 })
		if power.Err() != nil {
			return sim.ErrKilled
		}
		return err
	}))
}

func (t toolstack) Send(ctx context.Context, id xenctl.DomainID, stream io.ReadWriteCloser) error {
	return t.migrate(ctx, t.run.host, t.run.lastPeer(), func(ctx context.Context) error {
		t.touch(ctx, id)
		config, _ := t.run.xen.Config(ctx, id)
		ended := t.run.judge.sawSend(t.guest(id).UUID, t.run.host, t.run.lastPeer())
		err := t.run.xen.Send(ctx, id, meter{stream.(pretender), t.run.judge})
		ended(err)
		if err == nil && config.Owner == xenctl.Libvirt {
			t.run.count(libvirtMoves)
		}
		return err
	})
}

func (t toolstack) Receive(ctx context.Context, owner xenctl.Owner, stream io.ReadWriteCloser, gate xenctl.Gate) error {
	return t.migrate(ctx, t.run.lastPeer(), t.run.host, func(ctx context.Context) error {
		err := t.run.xen.Receive(ctx, owner, stream, gate)
		t.run.judge.sawArrival(t.run.host, err)
		return err
	})
}

func (t toolstack) Tidy(ctx context.Context, uuid string) error {
	if t.run.alive.Err() != nil {
		return errDead
	}
	defer t.run.judge.check()
	return t.run.xen.Tidy(ctx, uuid)
}

func (t toolstack) Quiesce(ctx context.Context) error { return t.wait(ctx, &t.run.xls) }

type pretender interface {
	io.ReadWriteCloser
	Pretend(n int, share float64) (int, error)
}

// meter counts the memory that a source sends, apart from the agent's own count.
type meter struct {
	pretender
	judge *judge
}

func (m meter) Pretend(n int, share float64) (int, error) {
	n, err := m.pretender.Pretend(n, share)
	m.judge.sawSent(int64(float64(n) * share))
	return n, err
}

// sleepWhile returns once a condition no longer holds, or ctx has ended.
func sleepWhile(ctx context.Context, holds func() bool) {
	for holds() {
		if !wait.Sleep(ctx, time.Second) {
			return
		}
	}
}
