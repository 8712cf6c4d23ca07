package controller

import (
	"context"
	"slices"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// serviceLoop does what a cycle needs outside the log once a host is empty: it hands the lead
// to a controller on another host, and runs the maintenance command.
func (l *leader) serviceLoop(ctx context.Context) {
	for wait.Sleep(ctx, tick) {
		record := hosts.AtTurn(l.Log.State())
		if record.GetTurn().GetStep() != pb.Step_STEP_SERVICING {
			continue
		}
		if l.mustHandOver(record.Name) {
			l.succeeded(ctx, trouble.Key{Kind: "hand over the lead"}, l.Log.Transfer(""))
		} else if !record.Turn.Options.GetManual() {
			l.service(ctx, record.Name, record.Turn)
		}
	}
}

func (l *leader) mustHandOver(host string) bool {
	self, _ := l.Log.Leader()
	return self.Name == host && slices.ContainsFunc(l.Log.Members(), func(member consensus.Member) bool {
		return member.Name != host && l.Log.Reachable(member.Name)
	})
}

// service runs the command, unless that of an earlier leader has restarted the host already.
func (l *leader) service(ctx context.Context, name string, turn *pb.Turn) {
	// decide keeps trying, since an outcome that is not committed would have the command run again.
	decide := func(decision func(*edit.Editor) error) (made bool) {
		for ctx.Err() == nil {
			err := l.Update(ctx, func(e *edit.Editor) error {
				now := e.State.Hosts[name].GetTurn()
				made = now.GetCycle() == turn.Cycle && now.Step == turn.Step
				if !made {
					return nil
				}
				return decision(e)
			})
			if l.succeeded(ctx, trouble.Key{Kind: "service", Subject: name}, err) {
				return made
			}
			wait.Sleep(ctx, tick)
		}
		return false
	}
	fail := func(why *reason.Reason) { decide(func(e *edit.Editor) error { return hosts.FailCycle(e, why) }) }
	succeed := func() {
		decide(func(e *edit.Editor) error { hosts.Serviced(e, name); return nil })
	}
	p := l.Picture()
	switch host := p.Host(name); {
	case l.Maintain == nil:
		fail(reason.NoCommand.With())
	case hosts.Rebooted(host, turn):
		succeed()
	case !host.Current || host.SaidGoodbye():
		// The earlier command may have taken it down. The cycle's timeout bounds the wait.
		if why := hosts.WhyTimedOut(l.Log.Now(), turn, reason.AwaitsReport.With()); why != nil {
			fail(why)
		}
	case !host.Draining() || !p.Empty(host):
		fail(reason.NoLongerEmpty.With())
	default:
		begun := decide(func(e *edit.Editor) error {
			hosts.BeginCommand(e, host)
			return nil
		})
		if !begun {
			return
		}
		if err := l.Maintain(ctx, name); err != nil {
			fail(reason.CommandFailed.With(err))
		} else {
			succeed()
		}
	}
}
