package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/gossip"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

const (
	vmsPerHost = 20
	hostCores  = 8
	// reportInterval is the agents' default.
	reportInterval = 2 * time.Second
)

// lopsided has steady guests that need 90% of the CPU. Those of every tenth host need half as much again as it has.
func lopsided(hosts int) devcluster.Scenario {
	random := rand.New(rand.NewPCG(1, 1))
	var p sched.Problem
	for h := range hosts {
		host := sched.Host{Name: hostName(h), CPU: hostCores, Memory: 64 * units.GiB}
		load := 0.83
		if h%10 == 0 {
			load = 1.5
		}
		for i, need := range spreadNeeds(random, load) {
			p.VMs = append(p.VMs, sched.VM{Name: vmName(h, i), Need: sched.Cores(need), Memory: units.GiB, Host: host.Name})
		}
		p.Hosts = append(p.Hosts, host)
	}
	return devcluster.Scenario{Problem: p}
}

func hostName(h int) string  { return fmt.Sprintf("host%04d", h) }
func vmName(h, i int) string { return fmt.Sprintf("vm%04d-%02d", h, i) }

// spreadNeeds returns unequal needs that add up to a share of a host's CPU.
func spreadNeeds(random *rand.Rand, load float64) []float64 {
	needs, total := make([]float64, vmsPerHost), 0.0
	for i := range needs {
		needs[i] = 0.2 + random.Float64()
		total += needs[i]
	}
	for i := range needs {
		needs[i] *= load * hostCores / total
	}
	return needs
}

// measureAgents runs real agents and controllers in this process, with reports and probes at their default pace.
func measureAgents(ctx context.Context, r *report, hosts int, window time.Duration) error {
	r.printf("\n%d real agents with %d VMs, and 3 controllers, in one process\n", hosts, hosts*vmsPerHost)
	var migrations atomic.Int64
	began := time.Now()
	cluster, err := devcluster.Start(ctx, devcluster.Config{
		Scenario: lopsided(hosts), ProbeInterval: time.Second, ElectionTimeout: 2 * time.Second,
		Agent:      agent.Config{ReportInterval: reportInterval, SamplePeriod: 500 * time.Millisecond},
		Settings:   &pb.Settings{Smoothing: durationpb.New(10 * time.Second), Cooldown: durationpb.New(time.Minute)},
		Controller: controller.Config{OnMigrationEnd: func(*pb.Migration) { migrations.Add(1) }},
	})
	if err != nil {
		return err
	}
	defer cluster.Close()
	started, before := time.Now(), cluster.MinYield()
	r.figure("cold start until the leader knows every VM", "%s", started.Sub(began).Round(100*time.Millisecond))

	agents := func() (all []*gossip.Node) {
		for h := range hosts {
			if agent := cluster.Agent(hostName(h)); agent != nil {
				all = append(all, agent.Gossip())
			}
		}
		return all
	}
	controllers := func() (all []*gossip.Node) {
		for _, c := range cluster.Controllers() {
			all = append(all, c.Gossip())
		}
		return all
	}
	agreed := func() bool {
		all := append(agents(), controllers()...)
		return !slices.ContainsFunc(all, func(n *gossip.Node) bool { return n.Stats().Members != len(all) })
	}
	var agreedAt, balancedAt time.Time
	if _, err := await(ctx, "membership and placement converge", func() bool {
		if agreedAt.IsZero() && agreed() {
			agreedAt = time.Now()
		}
		if balancedAt.IsZero() && placementYield(cluster) >= 0.95 {
			balancedAt = time.Now()
		}
		return !agreedAt.IsZero() && !balancedAt.IsZero()
	}); err != nil {
		return err
	}
	r.figure("cold start until every node sees every other", "%s", agreedAt.Sub(began).Round(100*time.Millisecond))
	r.figure("full mode until a minimum yield of 0.95", "%s, from %.2f, in %d migrations",
		balancedAt.Sub(started).Round(100*time.Millisecond), before, migrations.Load())

	agentTraffic, controllerTraffic := meter(agents()), meter(controllers())
	var ages []time.Duration
	for end := time.Now().Add(window); time.Now().Before(end); {
		// A pause that follows the reports' own pace would see the same ages each time.
		if !wait.Sleep(ctx, rand.N(reportInterval)) {
			return ctx.Err()
		}
		for _, c := range cluster.Controllers() {
			for _, host := range c.Controller().View().Hosts() {
				ages = append(ages, host.ReportAge.AsDuration())
			}
		}
	}
	r.figure("age of reports at the controllers", "median %s, 99th percentile %s, worst %s",
		milliseconds(stats.Quantile(ages, 0.5)), milliseconds(stats.Quantile(ages, 0.99)), milliseconds(stats.Quantile(ages, 1)))
	r.figure("gossip of an agent", "%s", agentTraffic())
	r.figure("gossip of a controller", "%s", controllerTraffic())

	if err := cluster.Stop(hostName(1)); err != nil {
		return err
	}
	took, err := await(ctx, "a failure is known", agreed)
	r.figure("an agent's crash until every node knows", "%s", took)
	return err
}

// placementYield is the minimum yield that the true needs allow where the guests now are.
func placementYield(cluster *devcluster.Cluster) float64 {
	load, fullest := map[string]sched.Cores{}, sched.Cores(hostCores)
	for _, vm := range cluster.Truth().VMs {
		load[vm.Host] += vm.Need
		fullest = max(fullest, load[vm.Host])
	}
	return hostCores / float64(fullest)
}

// meter returns a function that describes the nodes' mean traffic since now.
func meter(nodes []*gossip.Node) func() string {
	total := func() (sent, received uint64) {
		for _, node := range nodes {
			stats := node.Stats()
			sent, received = sent+stats.BytesSent, received+stats.BytesReceived
		}
		return sent, received
	}
	began := time.Now()
	sentBefore, receivedBefore := total()
	return func() string {
		sent, received := total()
		scale := 1e3 * time.Since(began).Seconds() * float64(len(nodes))
		return fmt.Sprintf("%.1f kB/s out, %.1f kB/s in", float64(sent-sentBefore)/scale, float64(received-receivedBefore)/scale)
	}
}
