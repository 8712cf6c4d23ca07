//go:build ui

package clienttest

import (
	"context"
	"net/http"
	"testing"

	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/sched"
)

// plugs are the BMCs of a dev cluster's hosts.
type plugs struct{ cluster *devcluster.Cluster }

func (*plugs) Has(string) bool { return true }

func (p *plugs) Switch(_ context.Context, host string, on bool) error {
	if on {
		return p.cluster.Restart(host)
	}
	return p.cluster.PowerOff(host)
}

func (p *plugs) IsOn(_ context.Context, host string) (bool, error) {
	return p.cluster.Agent(host) != nil, nil
}

func TestStandby(t *testing.T) {
	t.Parallel()
	problem := sched.Problem{VMs: []sched.VM{{Name: "web", Need: 0.5, Memory: units.GiB, Host: "h3"}}}
	for _, name := range []string{"h1", "h2", "h3"} {
		problem.Hosts = append(problem.Hosts, sched.Host{Name: name, CPU: 2, Memory: 8 * units.GiB})
	}
	bmcs := new(plugs)
	cluster, err := devcluster.Start(t.Context(), devcluster.Config{Scenario: devcluster.Scenario{Problem: problem}, Controllers: 1, Controller: controller.Config{BMCs: bmcs}})
	must(t, err)
	t.Cleanup(cluster.Close)
	bmcs.cluster = cluster
	power := func(on bool) {
		_, err := vcschedv1connect.NewPowerServiceClient(http.DefaultClient, cluster.URL).SetPower(t.Context(), &pb.SetPowerRequest{Host: "h3", On: &on})
		must(t, err)
	}

	b := newBrowser(t, cluster.URL)
	b.open("")
	power(false)
	b.sees(".health", "1 host, ")
	b.sees(".health", "2 of 2 reporting")
	b.tour("standby", [][2]string{{"", "standby"}, {"hosts", "standby"}, {"hosts/h3", "Time in standby"}, {"map", "standby"}})
	power(true)
	b.visit("")
	b.sees(".health", "3 of 3 reporting")
}
