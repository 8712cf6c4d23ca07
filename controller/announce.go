package controller

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/announce"
	"github.com/vcsched/vcsched/controller/internal/view"
	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// noticesAtOnce bounds one request, or one mail.
	noticesAtOnce = 100
	// longestRetry bounds the pause after a route has failed, which doubles from a tick.
	longestRetry = time.Minute
)

// announcer is one leader's sending of alerts. It holds no lock while it sends, so no route can delay a decision.
type announcer struct {
	*leader
	// current has the alerts that were last found. Their messages are newer than those in the log.
	current atomic.Pointer[[]*pb.Alert]
}

// announceLoop keeps the log's notices in line with the alerts, and each route in line with the notices.
func (l *leader) announceLoop(ctx context.Context) {
	if len(l.AlertRoutes) == 0 {
		return
	}
	a := &announcer{leader: l}
	a.current.Store(new([]*pb.Alert))
	var senders sync.WaitGroup
	defer senders.Wait()
	var names []string
	for _, route := range l.AlertRoutes {
		names = append(names, route.Name())
		senders.Go(func() { a.keepSending(ctx, route) })
	}
	for watch := announce.NewWatch(names); ; {
		began, p := time.Now(), l.Picture()
		alerts := view.View{Picture: p, Findings: l.Findings(), Log: l.Log}.Alerts()
		a.current.Store(&alerts)
		l.succeeded(ctx, trouble.Key{Kind: "note its alerts"}, l.Log.Update(ctx, func(e *consensus.Edit) error {
			watch.Update(e.State.Notices, alerts, p.Settings)
			return nil
		}))
		pace(ctx, began)
		if !wait.Sleep(ctx, min(p.Settings.StaleAfter.AsDuration()/3, 5*tick)) {
			return
		}
	}
}

func (a *announcer) keepSending(ctx context.Context, route alert.Route) {
	key := trouble.Key{Kind: "route", Subject: route.Name()}
	var refreshed time.Time
	for pause := tick; wait.Sleep(ctx, pause); {
		refresh := route.Refresh() > 0 && time.Since(refreshed) >= route.Refresh()
		owed := announce.Owed(a.Log.State().Notices, route.Name(), refresh)
		if err := a.deliver(ctx, route, owed); err != nil && ctx.Err() == nil {
			a.alerts.Replace(key, fmt.Sprintf("alerts do not reach the %s: %v; try it with 'vcsched alert test'", route.Name(), err))
			pause = min(2*pause, longestRetry)
			continue
		}
		a.alerts.Replace(key)
		if pause = tick; refresh {
			refreshed = time.Now()
		}
	}
}

// deliver returns only the route's errors. A delivery that cannot be committed is repeated.
func (a *announcer) deliver(ctx context.Context, route alert.Route, owed []*pb.Notice) error {
	for batch := range slices.Chunk(owed, noticesAtOnce) {
		// A leader that has been replaced could fire again what its successor has resolved.
		if a.Log.Verify(ctx) != nil {
			return nil
		}
		if err := route.Send(ctx, a.Log.State().ClusterId, a.upToDate(batch)); err != nil {
			return err
		}
		err := a.Log.Update(ctx, func(e *consensus.Edit) error {
			announce.Taken(e.State.Notices, route.Name(), batch)
			return nil
		})
		if !a.succeeded(ctx, trouble.Key{Kind: "note its deliveries"}, err) {
			// Otherwise a log that takes no entry would have a mail sent each second.
			wait.Sleep(ctx, longestRetry)
			return nil
		}
	}
	return nil
}

// upToDate gives each notice that fires its alert's present message.
func (a *announcer) upToDate(notices []*pb.Notice) []*pb.Notice {
	current, fresh := *a.current.Load(), slices.Clone(notices)
	for i, notice := range notices {
		if j, found := slices.BinarySearchFunc(current, notice.Alert, alert.Compare); found && notice.EndedAt == nil {
			fresh[i] = &pb.Notice{Alert: announce.Short(current[j]), StartedAt: notice.StartedAt}
		}
	}
	return fresh
}

// kindsOfWork gives the alert for each kind of a leader's work that has one of its own.
var kindsOfWork = map[string]alert.Kind{
	"fence": alert.HostNotFenced, "spare": alert.HostNotFenced, "direct": alert.AgentUnreachable, "route": alert.AlertRouteFailing,
	"algorithm": alert.AlgorithmFailing,
}

// ownAlerts are those of the node, and of the leader's work that fails.
func (l *leader) ownAlerts() (alerts []*pb.Alert) {
	if l.Alerts != nil {
		alerts = l.Alerts()
	}
	for _, problem := range l.alerts.Problems() {
		if kind, known := kindsOfWork[problem.Kind]; known {
			alerts = append(alerts, kind.About(problem.Subject, "%s", problem.Text))
		} else {
			alerts = append(alerts, alert.LeaderFailing.About(problem.String(), "%s", problem.Text))
		}
	}
	return alerts
}
