package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

const (
	soakHosts, soakVMs = 12, 96
	soakSamples        = 90
	churnEvery         = time.Second
	// flat is how far a resource may rise from the middle third of the soak to the last.
	flat = 0.03
	// soakWindow is the budget's window, for which migrations are remembered. A soak must outlast many.
	soakWindow, fewestWindows = time.Minute, 15
	// mostFailed is the share of the actions that may fail, as those do that meet an election.
	mostFailed = 0.02
)

// runSoak churns a small cluster whose logs and agents' state are on disk.
func runSoak(ctx context.Context, r *report, length time.Duration, profiles string) error {
	r.printf("\nSoak of %s: 3 controllers, %d agents and %d VMs in one process\n", length, soakHosts, soakVMs)
	dir, err := os.MkdirTemp("", "vcsched-soak-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	var migrations atomic.Int64
	scenario := devcluster.Generate(soakHosts, soakVMs)
	scenario.BudgetWindow = soakWindow
	cluster, err := devcluster.Start(ctx, devcluster.Config{
		Scenario: scenario, Dir: dir, ElectionTimeout: 2 * time.Second,
		Agent: agent.Config{ReportInterval: 2 * time.Second, SamplePeriod: 250 * time.Millisecond},
		Controller: controller.Config{OnMigrationEnd: func(m *pb.Migration) {
			if m.Phase == pb.Phase_PHASE_DONE {
				migrations.Add(1)
			}
		}},
	})
	if err != nil {
		return err
	}
	defer cluster.Close()

	if err := fillEvents(ctx, cluster); err != nil {
		return err
	}
	c := &churn{Cluster: cluster, random: rand.New(rand.NewPCG(1, 1)), done: map[string]int{}}
	for _, host := range scenario.Problem.Hosts {
		c.hosts = append(c.hosts, host.Name)
	}
	var heap, goroutines, files []float64
	for began := time.Now(); len(heap) < soakSamples; {
		for time.Since(began) < length*time.Duration(len(heap)+1)/soakSamples {
			if !wait.Sleep(ctx, min(churnEvery, length/soakSamples)) {
				return ctx.Err()
			}
			c.step(ctx)
		}
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		open, err := os.ReadDir("/proc/self/fd")
		if err != nil {
			return err
		}
		heap, goroutines = append(heap, float64(memory.HeapAlloc)/units.MiB), append(goroutines, float64(runtime.NumGoroutine()))
		files = append(files, float64(len(open)))
		if profiles != "" && len(heap)%(soakSamples/6) == 0 {
			path := filepath.Join(profiles, fmt.Sprint("soak-", len(heap)))
			if err := errors.Join(saveProfile("heap", path), saveProfile("goroutine", path)); err != nil {
				return err
			}
		}
	}

	actions := 0
	for _, action := range churnActions {
		r.figure(action.name, "%d", c.done[action.name])
		actions += c.done[action.name]
	}
	r.target("of all those, refused or failed", float64(c.failed) <= mostFailed*float64(actions), "%d", c.failed)
	r.target("windows of the budget", length >= fewestWindows*soakWindow, "%d", length/soakWindow)
	r.target("migrations done", migrations.Load() > 0, "%d", migrations.Load())
	for i, samples := range [][]float64{heap, goroutines, files} {
		const third = soakSamples / 3
		first, middle, last := stats.Quantile(samples[:third], 0.5), stats.Quantile(samples[third:2*third], 0.5), stats.Quantile(samples[2*third:], 0.5)
		r.target([]string{"live heap in MiB", "goroutines", "open files"}[i]+", median of each third",
			last <= middle*(1+flat), "%.4g, %.4g, %.4g", first, middle, last)
	}
	return nil
}

// fillEvents brings the log's events to their limit. They would take much of a soak to reach it,
// and a leak could hide behind their growth.
func fillEvents(ctx context.Context, cluster *devcluster.Cluster) error {
	leader, err := cluster.Leader(ctx)
	for held := -1; err == nil && held < len(leader.Log().State().Events); {
		held = len(leader.Log().State().Events)
		err = leader.Log().Update(ctx, func(edit *consensus.Edit) error {
			for range 1000 {
				edit.Record("vcsched", "migration.done", "filler", "moved from one host to another, sending as many bytes as a real event tells of")
			}
			return nil
		})
	}
	return err
}

// churn keeps changing a cluster, without making it any larger.
type churn struct {
	*devcluster.Cluster
	random  *rand.Rand
	hosts   []string
	jobs    []string
	drained string
	steps   int
	done    map[string]int
	failed  int
}

var churnActions = []struct {
	name  string
	every int
	do    func(*churn, context.Context) error
}{
	{"reads of the API and the metrics", 3, (*churn).read},
	{"guests replaced behind vcsched's back", 4, (*churn).replaceGuest},
	{"jobs submitted, and the oldest stopped", 7, (*churn).replaceJob},
	{"agents restarted", 17, (*churn).restartAgent},
	{"drains begun or ended", 41, (*churn).drain},
	{"leaders restarted", 151, (*churn).restartLeader},
}

func (c *churn) step(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	c.steps++
	for _, action := range churnActions {
		if c.steps%action.every == 0 {
			c.done[action.name]++
			// A request that meets an election may fail, as any user's would.
			if action.do(c, ctx) != nil {
				c.failed++
			}
		}
	}
}

func (c *churn) anyHost() string { return c.hosts[c.random.IntN(len(c.hosts))] }

func (c *churn) read(ctx context.Context) error {
	if _, err := c.Client().ListVMs(ctx, &pb.ListVMsRequest{}); err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.URL+"/metrics", nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	return response.Body.Close()
}

// replaceGuest destroys a guest that belongs to no job, and starts one with a new name and UUID.
func (c *churn) replaceGuest(ctx context.Context) error {
	host := c.Host(c.anyHost())
	guests := slices.DeleteFunc(host.Guests(), func(g sim.Truth) bool { return g.State != xenctl.Running || strings.HasPrefix(g.Name, jobPrefix) })
	if len(guests) == 0 {
		return nil
	}
	old := guests[c.random.IntN(len(guests))]
	if err := host.Destroy(ctx, old.ID); err != nil {
		return err
	}
	workload := sim.Bursty(c.random.Uint64(), 0.3, 2, 40*time.Second, 20*time.Second)
	_, err := host.Start(sim.Guest{Name: fmt.Sprint("guest", c.steps), Memory: old.Memory, Workload: workload})
	return err
}

const jobPrefix = "job"

func (c *churn) replaceJob(ctx context.Context) error {
	for len(c.jobs) >= 3 {
		if _, err := c.Client().StopJob(ctx, &pb.StopJobRequest{Name: c.jobs[0]}); err != nil && connect.CodeOf(err) != connect.CodeNotFound {
			return err
		}
		c.jobs = c.jobs[1:]
	}
	name := fmt.Sprint(jobPrefix, c.steps)
	c.jobs = append(c.jobs, name)
	_, err := c.Client().SubmitJob(ctx, &pb.SubmitJobRequest{Name: name, Tasks: 2, Config: "type = 'pvh'\nkernel = '/boot/guest'\nmemory = 512\n"})
	return err
}

func (c *churn) restartAgent(context.Context) error {
	host := c.anyHost()
	return errors.Join(c.Stop(host), c.Restart(host))
}

func (c *churn) restartLeader(ctx context.Context) error {
	leader, err := c.Leader(ctx)
	if err != nil {
		return err
	}
	return errors.Join(c.Stop(leader.Name()), c.Restart(leader.Name()))
}

func (c *churn) drain(ctx context.Context) error {
	request := &pb.SetHostStateRequest{Host: c.drained, State: pb.HostState_HOST_STATE_UP, Partial: true}
	if c.drained == "" {
		request.Host, request.State = c.anyHost(), pb.HostState_HOST_STATE_DRAINING
	}
	_, err := c.Client().SetHostState(ctx, request)
	c.drained = request.Host
	if err == nil && request.State == pb.HostState_HOST_STATE_UP {
		c.drained = ""
	}
	return err
}
