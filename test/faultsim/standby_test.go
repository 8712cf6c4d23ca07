package faultsim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// This file has standby, which a fifth of the seeds have: each host has a BMC, and power is on.

const (
	onlyEmptyOff invariant = "standby shuts down no host that has a guest"

	ownStandbys = "hosts put in standby by vcsched"
	ownWakes    = "hosts woken by vcsched"
	// busyHosts start with guests, and the rest without.
	busyHosts = 2
)

var (
	errNoBMC  = errors.New("the BMC did not answer")
	errNoInit = errors.New("init did not answer")
)

// bmcs can fail, obey and seem to fail, or switch on a host that takes long to boot.
type bmcs struct {
	*world
	mutex sync.Mutex
	// restore has, for each host that its BMC holds off, what gives the power back.
	restore map[string]func()
}

func (w *world) addStandby() {
	w.bmcs = &bmcs{world: w, restore: map[string]func(){}}
	w.saving = w.seed%5 == 3 && w.bug == noBug && w.trial == nil
	if w.saving {
		// At the shipped pace, no host would go into standby for half an hour.
		soon := durationpb.New(5 * time.Second)
		proto.Merge(w.settings, &pb.Settings{Power: pb.Power_POWER_ON.Enum(), StandbyAfter: soon, Smoothing: soon, Cooldown: soon, HoldTime: durationpb.New(0)})
	}
}

func (b *bmcs) Has(string) bool { return b.saving }

// fails is a chance that holds only during the storm.
func (b *bmcs) fails(d *dice, rate float64) bool { return b.disturbed.Load() && b.happens(d, rate) }

func (b *bmcs) IsOn(ctx context.Context, name string) (bool, error) {
	if d := b.diceOf("bmc", name); !wait.Sleep(ctx, d.upTo(3*time.Second)) || b.fails(d, 0.15) {
		return false, errNoBMC
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.restore[name] == nil, nil
}

// bmcsOf is the BMCs as one controller works them.
type bmcsOf struct {
	*bmcs
	controller string
}

func (b bmcsOf) Switch(ctx context.Context, name string, on bool) error {
	d := b.diceOf("bmc", name)
	if _, err := b.IsOn(ctx, name); err != nil {
		return err
	}
	if on {
		b.switchOn(name, d)
	} else {
		b.judge.sawFence(ctx, b.controller, b.host(name))
		b.switchOff(b.host(name), "its BMC")
	}
	if b.fails(d, 0.1) {
		return errNoBMC
	}
	return nil
}

func (b *bmcs) switchOff(h *host, how string) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.restore[h.name] == nil && b.ctx.Err() == nil {
		b.tell("%s is switched off by %s", h.name, how)
		b.restore[h.name] = h.powerOff()
	}
}

// Serving implements xenctl.Sleeper.
func (toolstack) Serving(context.Context) (xenctl.Serving, error) { return xenctl.Serving{}, nil }

// PowerOff implements xenctl.Sleeper. It can fail, or work and seem to fail, and the shutdown takes a while.
func (t toolstack) PowerOff(context.Context) error {
	x := t.run
	d, power := x.diceOf("shutdown", x.name), x.powered()
	if x.alive.Err() != nil || x.bmcs.fails(d, 0.1) {
		return errNoInit
	}
	x.judge.checkEmpty(x.host)
	if !x.switchedByHand.Load() {
		x.count(ownStandbys)
	}
	x.tasks.Go(func() {
		if !wait.Sleep(power, d.upTo(time.Second)) {
			return
		}
		defer x.stopAgent()()
		if wait.Sleep(power, d.upTo(5*time.Second)) {
			x.bmcs.switchOff(x.host, "its own shutdown")
		}
	})
	if x.bmcs.fails(d, 0.1) {
		return errNoInit
	}
	return nil
}

func (b *bmcs) switchOn(name string, d *dice) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	restore := b.restore[name]
	if restore == nil {
		return
	}
	b.tell("the BMC switches %s on", name)
	if !b.host(name).switchedByHand.Swap(false) {
		b.count(ownWakes)
	}
	delete(b.restore, name)
	slow := b.fails(d, 0.15)
	b.tasks.Go(func() {
		if slow {
			<-b.storm.Done()
		}
		wait.Sleep(b.ctx, 5*time.Second+d.upTo(10*time.Second))
		restore()
	})
}

// checkEmpty excuses only a guest that a person has just put there.
func (j *judge) checkEmpty(h *host) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, guest := range h.xen.Guests() {
		if isGuest(guest) && guest.State != xenctl.Dying && time.Since(j.touched[h]) > handNotice {
			j.breach(onlyEmptyOff, "%s is shut down with %s", h.name, guest.Name)
		}
	}
}

func (o *operator) setPower(host string, on bool) {
	if _, leader := o.leader(); leader != nil {
		o.host(host).switchedByHand.Store(true)
		o.ask(fmt.Sprintf("power %s on=%t", host, on), func(ctx context.Context, _ api) error {
			return only(leader.PowerAPI().SetPower(ctx, &pb.SetPowerRequest{Host: host, On: &on}))
		})
	}
}

// proveWaking switches the empty hosts off and on before the storm, and then opts all hosts in.
func (o *operator) proveWaking() {
	if !o.saving {
		return
	}
	o.setNeeds(0.1)
	for _, on := range []bool{false, true} {
		for _, h := range o.hosts[busyHosts:] {
			o.setPower(h.name, on)
		}
		wait.Sleep(o.ctx, 3*staleAfter)
	}
	for _, h := range o.hosts {
		o.maintain("opt in "+h.name, func(ctx context.Context, api vcschedv1connect.MaintenanceServiceHandler) error {
			return only(api.UpdateHost(ctx, &pb.UpdateHostRequest{Host: h.name, Standby: new(true)}))
		})
	}
	// Some storms begin with hosts on their way to standby, or in it.
	wait.Sleep(o.ctx, o.script.upTo(4*staleAfter))
}

func (o *operator) standbyCommands() []func() {
	if !o.saving {
		return nil
	}
	power := func() { o.setPower(pick(o.script, o.hosts).name, o.script.chance(0.5)) }
	tide := func() { o.setNeeds(pick(o.script, []float64{0.1, 0.1, 1.5})) }
	return []func(){power, power, tide, tide}
}

func (w *world) setNeeds(need float64) {
	w.tell("every guest now needs %g", need)
	for _, g := range w.copies() {
		_ = g.host.xen.SetWorkload(g.ID, sim.Steady(need))
	}
}

// restorePower switches on the hosts that a fence has left off, or that have failed to wake.
func (o *operator) restorePower() {
	_, leader := o.leader()
	if leader == nil || !o.saving {
		return
	}
	for _, host := range leader.View().Hosts() {
		if step := host.Standby.GetStep(); host.Stale && !o.host(host.Name).lost.Load() && (step == pb.PowerStep_POWER_STEP_UNSPECIFIED || step == pb.PowerStep_POWER_STEP_OFF && host.Standby.Failure != "") {
			o.setPower(host.Name, true)
		}
	}
}

// resting reports whether a host is in standby, and truly off.
func (w *world) resting(host *pb.Host) bool {
	return host.Standby.GetStep() == pb.PowerStep_POWER_STEP_OFF && w.host(host.Name).powered().Err() != nil
}

// switching reports whether a host is between on and off.
func switching(host *pb.Host) bool {
	return slices.Contains([]pb.PowerStep{pb.PowerStep_POWER_STEP_STOPPING, pb.PowerStep_POWER_STEP_WAKING, pb.PowerStep_POWER_STEP_BOOTING}, host.Standby.GetStep())
}
