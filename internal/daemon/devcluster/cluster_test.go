package devcluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/format/problemfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/research/trace"
	"github.com/vcsched/vcsched/sched"
)

const patience = 2 * time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func scenario(t *testing.T, problemFile string) Scenario {
	t.Helper()
	problem, err := problemfile.Read("problem", strings.NewReader(problemFile))
	check(t, err)
	return Scenario{Problem: problem}
}

func start(t *testing.T, config Config) *Cluster {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cluster, err := Start(ctx, config)
	check(t, err)
	t.Cleanup(cluster.Close)
	return cluster
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	check(t, waitFor(ctx, what, holds))
}

func hostsOf(c *Cluster) map[string]string {
	hosts := map[string]string{}
	for _, vm := range c.Truth().VMs {
		hosts[vm.Name] = vm.Host
	}
	return hosts
}

func TestPiledVMsReachNineTenthsOfTheBestYield(t *testing.T) {
	t.Parallel()
	// The best yield is that of equal sharing, which protected guests would lower.
	file := "sharing: equal\nhosts:\n"
	for i := range 4 {
		file += fmt.Sprintf("- {name: h%d, cpu: 2, memory: 32GiB}\n", i)
	}
	file += "vms:\n"
	for i, need := range []float64{1.8, 0.3, 1.2, 0.9, 0.5, 1.5, 0.7, 1, 0.2, 0.6, 0.9, 0.4} {
		file += fmt.Sprintf("- {name: v%d, cpu: %g, memory: 2GiB, host: h%d}\n", i, need, i%2)
	}
	piled := scenario(t, file)
	best, err := sched.Solve(t.Context(), piled.Problem, sched.Auto)
	check(t, err)
	cluster := start(t, Config{Scenario: piled})
	first, err := sched.Evaluate(piled.Problem)
	if err != nil || first.MinYield > 0.7*best.MinYield {
		t.Fatalf("it starts at %.2f, of %.2f: %v", first.MinYield, best.MinYield, err)
	}
	eventually(t, "a placement that is good for the true needs", func() bool {
		truth, err := sched.Evaluate(cluster.Truth())
		return err == nil && len(truth.VMs) == 12 && truth.MinYield >= 0.9*best.MinYield
	})
	eventually(t, "the guests to get their shares", func() bool { return cluster.MinYield() >= 0.8*best.MinYield })
}

func TestProblemFileIsHonoured(t *testing.T) {
	t.Parallel()
	file := scenario(t, `
budget: 20GiB
sharing: equal
hosts:
  - {name: h1, cpu: 2, memory: 16GiB}
  - {name: h2, cpu: 2, memory: 16GiB}
  - {name: closed, cpu: 8, memory: 16GiB, state: cordoned}
  - {name: leaving, cpu: 8, memory: 16GiB, state: draining}
  - {name: dead, cpu: 8, memory: 16GiB, state: down}
vms:
  - {name: gpu, cpu: 0.2, memory: 1GiB, host: h1, pinned: true, apart: db}
  - {name: db, cpu: 0.2, memory: 1GiB, host: h1, apart: db}
  - {name: mpi0, cpu: 0.2, memory: 1GiB, host: leaving, job: mpi}
  - {name: mpi1, cpu: 0.2, memory: 1GiB, job: mpi}
  - {name: orphan, cpu: 0.2, memory: 1GiB, host: dead, priority: 2, class: service, allowed: [h2]}
`)
	cluster := start(t, Config{Scenario: file, Controllers: 1, Settings: &pb.Settings{StaleAfter: durationpb.New(2 * time.Second)}})
	eventually(t, "the rules and the drain to hold", func() bool {
		hosts := hostsOf(cluster)
		up := func(vm string) bool { return hosts[vm] == "h1" || hosts[vm] == "h2" }
		return hosts["gpu"] == "h1" && hosts["db"] == "h2" && up("mpi0") && up("mpi1") && hosts["orphan"] == "h2"
	})
	response, err := cluster.Client().GetSnapshot(t.Context(), &pb.GetSnapshotRequest{})
	check(t, err)
	snapshot := scenario(t, response.Problem).Problem
	for _, want := range file.Problem.VMs {
		if !slices.ContainsFunc(snapshot.VMs, func(got sched.VM) bool {
			return got.Name == want.Name && got.Job == want.Job && slices.Equal(got.Apart, want.Apart) && (got.Pinned || !want.Pinned) && got.Priority >= want.Priority && got.Class == want.Class
		}) {
			t.Errorf("the snapshot lacks %+v:\n%s", want, response.Problem)
		}
	}
	state := cluster.Controllers()[0].Log().State()
	if !state.Hosts["dead"].Fenced || state.Settings.GetBudget() != 20<<30 || snapshot.Sharing != sched.SharingEqual {
		t.Errorf("hosts %v, settings %v", state.Hosts, state.Settings)
	}
}

func TestControllersComeAndGoAndNothingIsLost(t *testing.T) {
	t.Parallel()
	var rounds atomic.Int32
	config := Config{Dir: t.TempDir(), Settings: &pb.Settings{RoundInterval: durationpb.New(200 * time.Millisecond)}, Scenario: scenario(t, `
hosts: [{name: h1, cpu: 1, memory: 4GiB}]
vms: [{name: a, cpu: 1, memory: 1GiB, host: h1}, {name: b, cpu: 1, memory: 1GiB, host: h1}]
`)}
	config.Controller.OnRound = func(*pb.Round) { rounds.Add(1) }
	config.Agent.SamplePeriod = 100 * time.Millisecond
	cluster := start(t, config)
	before := cluster.Host("h1").Guests()
	pin := func(vm string) {
		eventually(t, "a leader to pin "+vm, func() bool {
			_, err := cluster.Client().UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: vm, Pinned: new(true)})
			return err == nil
		})
	}
	stop := func(names ...string) {
		for _, name := range names {
			check(t, cluster.Stop(name))
		}
		rounds.Store(0)
	}

	pin("a")
	leader, err := cluster.Leader(t.Context())
	check(t, err)
	stop(leader.Name())
	pin("b")
	eventually(t, "rounds under a new leader", func() bool { return rounds.Load() > 0 })

	stop("c1", "c2", "c3")
	check(t, errors.Join(cluster.Restart("c1"), cluster.Restart("c2"), cluster.Restart("c3")))
	eventually(t, "rounds, and both pins", func() bool {
		response, _ := cluster.Client().ListVMs(t.Context(), &pb.ListVMsRequest{})
		vms := response.GetVms()
		return rounds.Load() > 0 && len(vms) == 2 && vms[0].Pinned && vms[1].Pinned && !vms[0].Stale
	})
	for i, guest := range cluster.Host("h1").Guests() {
		if guest.ID != before[i].ID || guest.State != before[i].State || guest.Work <= before[i].Work {
			t.Errorf("%+v became %+v", before[i], guest)
		}
	}
}

func TestPlainListenerIsForThisMachinesOwnPages(t *testing.T) {
	t.Parallel()
	for _, address := range []string{"0.0.0.0:0", "192.0.2.1:0", "example.com:80", "7480"} {
		if _, err := Start(t.Context(), Config{Listen: address}); !errors.Is(err, ErrNotLoopback) {
			t.Errorf("%s: %v", address, err)
		}
	}
	cluster := start(t, Config{Controllers: 1})
	own := strings.TrimPrefix(cluster.URL, "http://")
	for _, test := range []struct {
		host, origin string
		want         int
	}{
		{own, "", http.StatusOK},
		{own, cluster.URL, http.StatusOK},
		{strings.Replace(own, "127.0.0.1", "localhost", 1), "", http.StatusOK},
		{strings.Replace(own, "127.0.0.1", "rebound.example", 1), "", http.StatusForbidden},
		{own, "http://other.example", http.StatusForbidden},
	} {
		request, _ := http.NewRequest(http.MethodPost, cluster.URL+"/vcsched.v1.ClusterService/Pause", strings.NewReader("{}"))
		request.Host, request.Header = test.host, http.Header{"Content-Type": {"application/json"}, "Origin": {test.origin}}
		response, err := cluster.client.Do(request)
		check(t, err)
		if _ = response.Body.Close(); response.StatusCode != test.want {
			t.Errorf("%+v: got %d", test, response.StatusCode)
		}
	}
}

func TestGeneratedClustersAreLopsidedAndWorthBalancing(t *testing.T) {
	for _, size := range [][2]int{{1, 1}, {4, 20}, {3, 100}, {50, 7}} {
		generated := Generate(size[0], size[1])
		hosts, err := generated.boot(t.Context(), 0)
		check(t, err)
		busy := 0
		for _, host := range hosts {
			busy += min(1, len(host.Guests()))
		}
		if len(hosts) != size[0] || len(generated.Problem.VMs) != size[1] || busy > (size[0]+1)/2 {
			t.Errorf("%v: %d hosts, %d of them busy", size, len(hosts), busy)
		}
	}
	if phases := Generate(4, 20).Workloads["web1"].Phases; len(phases) < 2 || phases[0].Need == phases[1].Need {
		t.Errorf("demand does not change: %v", phases)
	}
}

func TestTraceDrivesDemand(t *testing.T) {
	day := t.TempDir()
	for i := range 4 {
		samples := strings.Repeat(fmt.Sprintf("%d\n%d\n", 10*i, 10*i+50), 144)
		check(t, os.WriteFile(filepath.Join(day, fmt.Sprint("node ", i)), []byte(samples), 0o600))
	}
	demand, err := trace.Open(day, trace.Options{})
	check(t, err)
	defer demand.Close()
	replay, err := FromTrace(demand, 2, 2, 60)
	check(t, err)
	need := replay.Workloads["vm2-node-3"].Trace
	if len(replay.Problem.VMs) != 2 || need == nil || math.Abs(need(2*time.Second)-0.3)+math.Abs(need(7*time.Second)-0.8) > 1e-6 {
		t.Errorf("got %+v", replay.Problem)
	}
	if _, err := FromTrace(demand, 2, 5, 60); err == nil {
		t.Error("five VMs came of four")
	}
}
