//go:build ui

package clienttest

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/sched"
)

const (
	markup     = `<img src=x onerror=alert(1)>&amp;/?#%"'`
	smallGuest = "type = 'pvh'\nmemory = 256\nvcpus = 2"
)

var fourHosts = []string{"h1", "h2", "h3", "h4"}

var lopsided = []sched.VM{
	{Name: "web", Need: 2, Memory: 2 * units.GiB, Host: "h1"},
	{Name: "db", Need: 2, Memory: 4 * units.GiB, Host: "h1"},
	{Name: markup, Need: 0.5, Memory: units.GiB, Host: "h2"},
}

// startLopsided starts a cluster in observe mode that one move would make fair.
func startLopsided(t *testing.T) *devcluster.Cluster {
	return startHosts(t, fourHosts, lopsided...)
}

// startHosts starts a cluster with one controller, which a busy machine cannot depose.
func startHosts(t *testing.T, hosts []string, vms ...sched.VM) *devcluster.Cluster {
	return start(t, devcluster.Config{Controllers: 1}, hosts, vms)
}

// startReplicated is startLopsided with three controllers, which are slow to call an election.
func startReplicated(t *testing.T) *devcluster.Cluster {
	return start(t, devcluster.Config{ElectionTimeout: 2 * time.Second}, fourHosts, lopsided)
}

// start starts a cluster in observe mode, whose hosts have 2 cores and 8 GiB. A late report makes no host stale.
func start(t *testing.T, config devcluster.Config, hosts []string, vms []sched.VM) *devcluster.Cluster {
	config.Problem.VMs = vms
	for _, name := range hosts {
		config.Problem.Hosts = append(config.Problem.Hosts, sched.Host{Name: name, CPU: 2, Memory: 8 * units.GiB})
	}
	config.Settings = &pb.Settings{Mode: pb.Mode_MODE_OBSERVE.Enum(), StaleAfter: durationpb.New(patience)}
	cluster := ok(devcluster.Start(t.Context(), config))(t)
	t.Cleanup(cluster.Close)
	return cluster
}

// set changes a setting.
func set(t *testing.T, cluster *devcluster.Cluster, name, text string) {
	t.Helper()
	ok(cluster.Client().UpdateSettings(t.Context(), &pb.UpdateSettingsRequest{Text: map[string]string{name: text}}))(t)
}

// ok returns the answer of a call that must succeed: ok(call())(t).
func ok[T any](answer T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		must(t, err)
		return answer
	}
}

// unless returns an error if a condition does not hold.
func unless(holds bool, otherwise string) error {
	if holds {
		return nil
	}
	return errors.New(otherwise)
}

func vmOf(t *testing.T, cluster *devcluster.Cluster, name string) *pb.VM {
	t.Helper()
	return ok(cluster.Client().GetVM(t.Context(), &pb.GetVMRequest{Vm: name}))(t).Vm
}

func maintenanceOf(cluster *devcluster.Cluster) vcschedv1connect.MaintenanceServiceClient {
	return vcschedv1connect.NewMaintenanceServiceClient(http.DefaultClient, cluster.URL)
}
