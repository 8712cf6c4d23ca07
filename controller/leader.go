package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/lifecycle"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/view"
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

	reconcileNow, roundNow, pushNow bell

	mutex    sync.Mutex
	findings view.Findings
	// alerts are by the work that raised them.
	alerts map[string][]string
	advice map[string]advice
}

func newLeader(c *Controller, term uint64) *leader {
	return &leader{
		Config: c.config, reports: &c.reports, term: term, since: time.Now(),
		reconcileNow: newBell(), roundNow: newBell(), pushNow: newBell(),
		alerts: map[string][]string{}, advice: map[string]advice{},
	}
}

func (l *leader) run(ctx context.Context) {
	for !l.succeeded(ctx, "take office", l.Update(ctx, l.takeOffice)) {
		if !newBell().wait(ctx, tick) {
			return
		}
	}
	l.Logger.Info("leading", "term", l.term)
	var work sync.WaitGroup
	for _, loop := range []func(context.Context){l.pushLoop, l.reconcileLoop, l.roundLoop, l.fenceLoop} {
		work.Go(func() { loop(ctx) })
	}
	work.Wait()
}

func (l *leader) takeOffice(e *lifecycle.Editor) error {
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
	return picture.New(state, l.reports.All(), l.Log.Now(), l.term)
}

// Update commits a decision, and tells of the migrations that it ends.
func (l *leader) Update(ctx context.Context, decide func(*lifecycle.Editor) error) error {
	var ended []*pb.Migration
	err := l.Log.Update(ctx, func(edit *consensus.Edit) error {
		p := picture.New(edit.State, l.reports.All(), edit.Now, l.term)
		err := decide(lifecycle.NewEditor(edit, p))
		for _, was := range p.Active {
			if is := edit.State.Migrations[fmt.Sprint(was.Id)]; is != nil && picture.Ended(is) {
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
	l.reconcileNow.ring()
	l.roundNow.ring()
}

// Findings returns what this leader has found.
func (l *leader) Findings() view.Findings {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	findings := l.findings
	for _, work := range slices.Sorted(maps.Keys(l.alerts)) {
		findings.Alerts = append(findings.Alerts, l.alerts[work]...)
	}
	return findings
}

// alert replaces the alerts of some work, and logs those that are new.
func (l *leader) alert(work string, alerts ...string) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, alert := range alerts {
		if !slices.Contains(l.alerts[work], alert) {
			l.Logger.Warn("alert", "detail", alert)
		}
	}
	l.alerts[work] = alerts
	if len(alerts) == 0 {
		delete(l.alerts, work)
	}
}

// succeeded keeps an alert up for as long as some work fails. The end of the term is no failure.
func (l *leader) succeeded(ctx context.Context, work string, err error) bool {
	if err == nil {
		l.alert(work)
	} else if ctx.Err() == nil && !errors.Is(err, consensus.ErrNotLeader) {
		l.alert(work, fmt.Sprintf("the leader could not %s: %v", work, err))
	}
	return err == nil
}

// bell wakes one loop. Rings that come while it works count as one.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// wait returns at a ring or after the timeout, and false once ctx has ended.
func (b bell) wait(ctx context.Context, timeout time.Duration) bool {
	select {
	case <-b:
	case <-time.After(timeout):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// pace rests for as long as some work took, so that no loop takes over half a core or the log.
func pace(ctx context.Context, began time.Time) { newBell().wait(ctx, time.Since(began)) }
