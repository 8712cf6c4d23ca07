package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/view"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// tick is the longest that a leader goes without looking at its timers.
const tick = time.Second

// leader is one term of leadership. Nothing in it is needed by the next leader.
type leader struct {
	Config
	reports *picture.Reports
	term    uint64
	since   time.Time

	reconcileNow, roundNow, pushNow, queueNow, restartNow, powerNow wait.Bell
	// admitting holds a token while tasks are admitted, so that each admission counts the ones before it.
	admitting chan struct{}
	alerts    trouble.Register

	mutex    sync.Mutex
	findings view.Findings
	advice   map[string]advice
}

func newLeader(c *Controller, term uint64) *leader {
	return &leader{
		Config: c.config, reports: &c.reports, term: term, since: time.Now(),
		reconcileNow: wait.NewBell(), roundNow: wait.NewBell(), pushNow: wait.NewBell(),
		queueNow: wait.NewBell(), restartNow: wait.NewBell(), powerNow: wait.NewBell(), admitting: make(chan struct{}, 1),
		alerts: trouble.Register{Raised: func(_ trouble.Key, alert string) { c.config.Logger.Warn("alert", "detail", alert) }},
		advice: map[string]advice{},
	}
}

func (l *leader) run(ctx context.Context) {
	for !l.succeeded(ctx, trouble.Key{Kind: "take office"}, l.Update(ctx, l.takeOffice)) {
		if !wait.Sleep(ctx, tick) {
			return
		}
	}
	l.Logger.Info("leading", "term", l.term)
	var work sync.WaitGroup
	for _, loop := range []func(context.Context){l.pushLoop, l.reconcileLoop, l.roundLoop, l.queueLoop, l.fenceLoop, l.restartLoop, l.serviceLoop, l.powerLoop, l.switchLoop, l.announceLoop} {
		work.Go(func() { loop(ctx) })
	}
	work.Wait()
}

func (l *leader) takeOffice(e *edit.Editor) error {
	e.State.ClusterId = cmp.Or(e.State.ClusterId, l.ClusterID)
	if e.State.Settings == nil {
		e.State.Settings = l.Settings
	}
	member, _ := l.Log.Leader()
	e.Record("cluster.leader", member.Name, fmt.Sprintf("leads in term %d", l.term))
	return nil
}

// Picture pictures the committed state. It takes the state first, so that no report
// is older than those on which the state was decided.
func (l *leader) Picture() *picture.Picture {
	state := l.Log.State()
	p := picture.New(state, l.reports.All(), l.Log.Now(), l.term)
	p.RollCall = l.rollCall
	return p
}

// Update commits a decision, and tells of the migrations that it ends.
func (l *leader) Update(ctx context.Context, decide func(*edit.Editor) error) error {
	var ended []*pb.Migration
	err := l.Log.Update(ctx, func(change *consensus.Edit) error {
		p := picture.New(change.State, l.reports.All(), change.Now, l.term)
		err := decide(edit.New(change, p))
		for _, was := range p.Active {
			if is := change.State.Migrations[fmt.Sprint(was.Id)]; is != nil && picture.Ended(is) {
				ended = append(ended, is)
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, m := range ended {
		if m.Phase == pb.Phase_PHASE_DONE {
			l.Logger.Info("migration done", "vm", m.VmName, "from", m.Source, "to", m.Target, "bytes", m.Bytes)
		} else {
			l.Logger.Warn("migration failed", "vm", m.VmName, "from", m.Source, "to", m.Target, "bytes", m.Bytes, "cause", m.Error)
		}
		if l.OnMigrationEnd != nil {
			l.OnMigrationEnd(m)
		}
	}
	return nil
}

// Wake brings the next round forward, after an operator's change.
func (l *leader) Wake() {
	l.reconcileNow.Ring()
	l.roundNow.Ring()
	l.restartNow.Ring()
}

// note changes the findings.
func (l *leader) note(change func(*view.Findings)) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	change(&l.findings)
}

// Findings returns what this leader has found.
func (l *leader) Findings() view.Findings {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	findings := l.findings
	findings.Alerts, findings.Plant = l.ownAlerts(), new(l.plant())
	return findings
}

// succeeded keeps an alert up for as long as some work fails. The end of the term is no failure.
func (l *leader) succeeded(ctx context.Context, work trouble.Key, err error) bool {
	if err == nil {
		l.alerts.Replace(work)
	} else if ctx.Err() == nil && !errors.Is(err, consensus.ErrNotLeader) {
		l.alerts.Replace(work, fmt.Sprintf("the leader could not %s: %v", work, err))
	}
	return err == nil
}

// pace rests for as long as some work took, so that no loop takes over half a core or the log.
func pace(ctx context.Context, began time.Time) { wait.Sleep(ctx, time.Since(began)) }
