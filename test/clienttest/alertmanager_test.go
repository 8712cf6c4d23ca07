//go:build tools

package clienttest

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/daemon/alertroute"
	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// pager is the receiver to which Alertmanager passes its alerts on.
type pager struct {
	mu sync.Mutex
	// changes has each alert's statuses in turn, by its name and subject.
	changes map[string][]string
}

func (p *pager) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	var message struct {
		Alerts []struct {
			Status string
			Labels struct{ Alertname, Severity, Subject string }
		}
	}
	_ = json.NewDecoder(r.Body).Decode(&message)
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, a := range message.Alerts {
		id := fmt.Sprint(a.Labels)
		p.changes[id] = slices.Compact(append(p.changes[id], a.Status))
	}
}

func (p *pager) heard(id string, statuses ...string) func() error {
	return func() error {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !slices.Equal(p.changes[id], statuses) {
			return fmt.Errorf("want %s to be %s, and the pager has heard %v", id, statuses, p.changes)
		}
		return nil
	}
}

func TestAlertmanagerHearsOfADeadHostAcrossAChangeOfLeader(t *testing.T) {
	pager := &pager{changes: map[string][]string{}}
	receiver := httptest.NewServer(pager)
	defer receiver.Close()
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "alertmanager.yml"), fmt.Appendf(nil, `
route: {receiver: pager, group_by: ['...'], group_wait: 0s, group_interval: 200ms}
receivers: [{name: pager, webhook_configs: [{url: %q}]}]`, receiver.URL), 0o600))
	address := "http://" + startServer(t, dir, "prometheus-alertmanager", "--config.file=alertmanager.yml", "--storage.path=data", "--cluster.listen-address=")

	routes, err := alertroute.Config{Alertmanagers: []string{address}}.Routes()
	must(t, err)
	const staleAfter = 3 * time.Second
	cluster, err := devcluster.Start(t.Context(), devcluster.Config{
		Scenario:   devcluster.Scenario{Problem: sched.Problem{Hosts: []sched.Host{{Name: "h1", CPU: 4, Memory: 8 << 30}, {Name: "h2", CPU: 4, Memory: 8 << 30}}}},
		Settings:   &pb.Settings{StaleAfter: durationpb.New(staleAfter)},
		Controller: controller.Config{AlertRoutes: routes},
	})
	must(t, err)
	defer cluster.Close()
	api := cluster.Client()

	var trial *pb.TestAlertsResponse
	eventually(t, func() error {
		if trial, err = api.TestAlerts(t.Context(), &pb.TestAlertsRequest{}); err == nil && trial.Trials[0].Error != "" {
			return errors.New(trial.Trials[0].Error)
		}
		return err
	})
	eventually(t, pager.heard("{VcschedTest warning "+trial.Controller+"}", "firing"))

	const hostDown = "{VcschedHostDown critical h2}"
	must(t, cluster.PowerOff("h2"))
	eventually(t, pager.heard(hostDown, "firing"))
	_, err = api.ConfirmDown(t.Context(), &pb.ConfirmDownRequest{Host: "h2"})
	must(t, err)

	overview, err := api.GetOverview(t.Context(), &pb.GetOverviewRequest{})
	must(t, err)
	must(t, cluster.Stop(overview.Overview.Leader))
	_, err = cluster.Leader(t.Context())
	must(t, err)
	// That is long enough for the new leader to resolve an alert, if it took it for ended.
	time.Sleep(3 * staleAfter)
	must(t, pager.heard(hostDown, "firing")())

	must(t, cluster.Restart("h2"))
	eventually(t, pager.heard(hostDown, "firing", "resolved"))
}
