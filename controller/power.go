package controller

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/view"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// bmcPause is the rest between two questions to a BMC whose answer has settled nothing.
const bmcPause = 5 * time.Second

func (c Config) plant() hosts.Plant { return hosts.Plant{BMCs: c.BMCs, Controllers: c.Log.Members} }

// powerLoop plans standby after each round. However long that takes, it holds up no round.
func (l *leader) powerLoop(ctx context.Context) {
	var planner planning.PowerPlanner
	for {
		select {
		case <-l.powerNow:
		case <-ctx.Done():
			return
		}
		began := time.Now()
		if err := l.planPower(ctx, &planner); !errors.Is(err, edit.ErrOutdated) {
			l.succeeded(ctx, trouble.Key{Kind: "plan standby"}, err)
		}
		pace(ctx, began)
	}
}

func (l *leader) planPower(ctx context.Context, planner *planning.PowerPlanner) error {
	p, plant := l.Picture(), l.plant()
	plan, err := planner.Plan(ctx, p, func(host *picture.Host) bool { return plant.WhyStaysOn(p, host) == nil })
	if plan == nil {
		return err
	}
	l.note(func(findings *view.Findings) { findings.PowerAdvice = plan.Advice })
	if len(plan.Wake) > 0 {
		err = errors.Join(err, l.Update(ctx, func(e *edit.Editor) error { hosts.Wake(e, plan); return nil }))
	}
	if err == nil && len(plan.Rest)+len(plan.Moves) > 0 {
		err = l.Update(ctx, func(e *edit.Editor) error { return plant.Rest(e, plan) })
		l.reconcileNow.Ring()
	}
	return err
}

// switchLoop works the BMC of each host that the log wants off or on.
func (l *leader) switchLoop(ctx context.Context) {
	var work sync.WaitGroup
	defer work.Wait()
	var busy sync.Map
	steps := map[pb.PowerStep]func(context.Context, string) func(*edit.Editor){
		pb.PowerStep_POWER_STEP_STOPPING: l.confirmStandby, pb.PowerStep_POWER_STEP_WAKING: l.switchOn,
	}
	for wait.Sleep(ctx, tick) {
		for name, record := range l.Log.State().Hosts {
			step := steps[record.Power.GetStep()]
			if step == nil {
				continue
			}
			if _, taken := busy.LoadOrStore(name, true); !taken {
				work.Go(func() {
					defer busy.Delete(name)
					l.takeStep(ctx, record, step)
				})
			}
		}
	}
}

// takeStep commits the outcome of a step, unless the host has moved on meanwhile.
func (l *leader) takeStep(ctx context.Context, record *pb.HostRecord, step func(context.Context, string) func(*edit.Editor)) {
	// A leader that has been replaced must not touch a host that its successor may be using.
	if l.Log.Verify(ctx) != nil {
		return
	}
	outcome := step(ctx, record.Name)
	if outcome == nil || ctx.Err() != nil {
		wait.Sleep(ctx, bmcPause)
		return
	}
	l.succeeded(ctx, trouble.Key{Kind: "note the power of", Subject: record.Name}, l.Update(ctx, func(e *edit.Editor) error {
		if now := e.State.Hosts[record.Name].GetPower(); now.GetStep() == record.Power.Step && now.Since.AsDuration() == record.Power.Since.AsDuration() {
			outcome(e)
		}
		return nil
	}))
}

// confirmStandby only asks the BMC of a host that is stopping. It is the agent that shuts the host down.
func (l *leader) confirmStandby(ctx context.Context, name string) func(*edit.Editor) {
	host := l.Picture().Host(name)
	unordered := host.ShuttingDown() && host.Power().Shutdown == 0
	switch on, err := l.BMCs.IsOn(ctx, name); {
	case err == nil && !on:
		return func(e *edit.Editor) { hosts.SwitchedOff(e, name) }
	case unordered && err != nil:
		// A host whose BMC does not answer could not be woken.
		return func(e *edit.Editor) { hosts.FailStopping(e, name, err) }
	case unordered:
		return func(e *edit.Editor) { l.plant().OrderShutdown(e, name) }
	}
	return nil
}

func (l *leader) switchOn(ctx context.Context, name string) func(*edit.Editor) {
	if err := l.BMCs.Switch(ctx, name, true); err != nil {
		return func(e *edit.Editor) { hosts.FailWaking(e, name, err) }
	}
	return func(e *edit.Editor) { hosts.SwitchedOn(e, name) }
}
