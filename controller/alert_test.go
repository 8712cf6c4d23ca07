package controller_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/internal/alert"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// route notes what it takes, like "+HostDown h1" for an alert that fires and "-HostDown h1" for its end.
type route struct {
	name    string
	refresh time.Duration

	mu    sync.Mutex
	hangs bool
	taken []string
}

func (r *route) Name() string           { return r.name }
func (r *route) Refresh() time.Duration { return r.refresh }

func (r *route) Try(ctx context.Context, cluster string, notice *pb.Notice) error {
	return r.Send(ctx, cluster, []*pb.Notice{notice})
}

func (r *route) Send(ctx context.Context, _ string, notices []*pb.Notice) error {
	r.mu.Lock()
	if r.hangs {
		r.mu.Unlock()
		select {
		case <-ctx.Done():
		case <-time.After(20 * time.Second):
		}
		return errors.New("no answer")
	}
	defer r.mu.Unlock()
	for _, notice := range notices {
		r.taken = append(r.taken, map[bool]string{true: "+", false: "-"}[notice.EndedAt == nil]+alert.ID(notice.Alert))
	}
	return nil
}

func (r *route) hang(hangs bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hangs = hangs
}

// news returns, in order of name, what the route has taken since the last call.
func (r *route) news() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	taken := r.taken
	r.taken = nil
	return strings.Join(slices.Sorted(slices.Values(taken)), ", ")
}

func withRoutes(t *testing.T, settings string, test func(*world), routes ...alert.Route) {
	synctest.Test(t, func(t *testing.T) { test(newWorld(t, settings, routes...)) })
}

func (w *world) alerts() string {
	w.t.Helper()
	response, err := w.ListAlerts(w.ctx, &pb.ListAlertsRequest{})
	w.must(nil, err)
	var ids []string
	for _, a := range response.Alerts {
		ids = append(ids, alert.ID(a))
	}
	return strings.Join(ids, ", ")
}

func TestADeadHostIsOneAlertThroughItsFenceAndEveryLeader(t *testing.T) {
	mail := &route{name: "mail"}
	withRoutes(t, "", func(w *world) {
		h1 := w.addSized("h1", 16, "big:12", "plain:1")
		w.addSized("h2", 4)
		w.addSized("h3", 4)
		settle()
		w.restartAt("big:12288")
		w.do(func() { h1.Silent = true })
		time.Sleep(30 * time.Second)
		w.expect("while it is silent", mail.news(), "+HostDown h1")

		w.do(func() { w.depose() })
		time.Sleep(3 * time.Minute)
		w.expect("fenced", w.fenced, "[h1]")
		w.expect("shown", w.alerts(), "HostDown h1, VMLost big, VMLost plain")
		w.expect("once it is fenced", mail.news(), "+VMLost big, +VMLost plain")

		w.do(func() { w.depose() })
		revision := w.log.State().Revision
		time.Sleep(10 * time.Minute)
		w.expect("under the third leader", mail.news(), "")
		w.expect("entries beyond that for taking office", w.log.State().Revision-revision-1, 0)

		w.do(func() { h1.Silent = false })
		time.Sleep(2 * time.Minute)
		w.expect("once it is back", mail.news(), "-HostDown h1, -VMLost big")
		w.expect("notices", len(w.log.State().Notices), 1)
	}, mail)
}

func TestAnAlertThatEndsWithItsLeaderIsResolvedByTheNext(t *testing.T) {
	mail := &route{name: "mail"}
	withRoutes(t, "", func(w *world) {
		h1 := w.addHost("h1", 4)
		settle()
		w.do(func() { h1.Silent = true })
		time.Sleep(time.Minute)
		w.do(func() { h1.Silent = false; w.report(h1); w.depose() })
		time.Sleep(3 * time.Minute)
		w.expect("while it learns", mail.news(), "+HostDown h1")
		time.Sleep(2 * time.Minute)
		w.expect("afterwards", mail.news(), "-HostDown h1")
	}, mail)
}

func TestAHostThatComesAndGoesIsOneAlert(t *testing.T) {
	mail, manager := &route{name: "mail"}, &route{name: "manager", refresh: time.Minute}
	withRoutes(t, "", func(w *world) {
		h1 := w.addHost("h1", 4)
		settle()
		for range 10 {
			w.do(func() { h1.Silent = true })
			time.Sleep(25 * time.Second)
			w.do(func() { h1.Silent = false })
			time.Sleep(5 * time.Second)
		}
		w.expect("mail", mail.news(), "+HostDown h1")
		w.expect("a route that must be reminded", manager.news(), "+HostDown h1"+strings.Repeat(", +HostDown h1", 5))
	}, mail, manager)
}

func TestARouteThatHangsHoldsNothingUpAndCatchesUp(t *testing.T) {
	mail, hook := &route{name: "mail"}, &route{name: "hook", hangs: true}
	withRoutes(t, "", func(w *world) {
		h1, _ := w.addHost("h1", 4), w.addHost("h2", 4, "a")
		w.addHost("h3", 4)
		settle()
		w.do(func() { h1.Silent = true })
		time.Sleep(25 * time.Second)
		w.expect("by the other route", mail.news(), "+HostDown h1")
		w.do(func() { h1.Silent = false })
		w.setState("h2", pb.HostState_HOST_STATE_DRAINING)
		settle()
		w.expect("left on h2", w.on("h2"), "[]")

		response, err := w.TestAlerts(w.ctx, &pb.TestAlertsRequest{})
		w.must(nil, err)
		w.expect("trials", []string{response.Trials[0].Error, response.Trials[1].Error}, []string{"", "no answer"})
		time.Sleep(6 * time.Minute)
		w.expect("by the other route", mail.news(), "+AlertRouteFailing hook, +Test c1, -HostDown h1")

		hook.hang(false)
		time.Sleep(3 * time.Minute)
		w.expect("at last", hook.news(), "+AlertRouteFailing hook, -AlertRouteFailing hook, -HostDown h1")
		w.expect("notices", len(w.log.State().Notices), 0)
	}, mail, hook)
}

func TestAStuckDrainIsAnAlertUntilItEnds(t *testing.T) {
	mail := &route{name: "mail"}
	withRoutes(t, "", func(w *world) {
		w.addHost("h1", 4, "a")
		w.addHost("h2", 4)
		settle()
		w.setState("h2", pb.HostState_HOST_STATE_CORDONED)
		w.setState("h1", pb.HostState_HOST_STATE_DRAINING)
		time.Sleep(4 * time.Minute)
		w.expect("shown at once, and not yet sent", []string{w.alerts(), mail.news()}, []string{"DrainStuck h1", ""})
		time.Sleep(2 * time.Minute)
		w.expect("sent", mail.news(), "+DrainStuck h1")
		w.setState("h2", pb.HostState_HOST_STATE_UP)
		time.Sleep(time.Minute)
		w.expect("sent", mail.news(), "-DrainStuck h1")
	}, mail)
}

func TestAFailedRestartIsOneAlertUntilTheVMRuns(t *testing.T) {
	mail := &route{name: "mail"}
	withRoutes(t, "", func(w *world) {
		h1, h2 := w.addSized("h1", 16, "a:2"), w.addSized("h2", 16)
		settle()
		w.restartAt("a:2048")
		w.do(func() { h1.Silent, h2.FailsCreate = true, true })
		time.Sleep(15 * time.Minute)
		w.expect("through many tries", mail.news(), "+HostDown h1, +RestartFailed a, +VMLost a")
		w.do(func() { h2.FailsCreate = false })
		time.Sleep(30 * time.Minute)
		w.expect("once it runs", []any{w.on("h2"), mail.news()}, "[[a] -RestartFailed a, -VMLost a]")
	}, mail)
}

func TestATestOfNoRouteSaysHowToSetOne(t *testing.T) {
	inWorld(t, "", func(w *world) {
		settle()
		w.refuses("set alertmanager, alert_webhook or alert_command")(w.TestAlerts(w.ctx, &pb.TestAlertsRequest{}))
	})
}
