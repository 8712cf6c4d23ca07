package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	anyPort = "127.0.0.1:0"
	// roundInterval is half the default, for more rounds to measure.
	roundInterval = 5 * time.Second
	// quietLoad is contended and even, so that each round has a plan to seek.
	quietLoad, busyLoad = 1.1, 1.6
	// Protected guests leave a little to gain at first. The cluster is quiet after restingRounds without a move.
	restingRounds = 3

	roundTarget  = time.Second
	memoryTarget = 500e6
)

// cost is what a cluster of one size took of its leader.
type cost struct {
	quietRounds, busyRounds, pushes []time.Duration
	settling                        time.Duration
	// The CPU is in cores.
	quietCPU, busyCPU, followerCPU float64
	memory                         int64
	quietEntries, moves            int
	reportsPerSecond               float64
}

func compareControllers(ctx context.Context, r *report, hosts int, window time.Duration, profiles string) error {
	var costs []cost
	for _, size := range []int{max(hosts/10, 2), hosts} {
		r.printf("\n3 controller processes under reports for %d hosts and %d VMs\n", size, size*vmsPerHost)
		c, err := measureControllers(ctx, size, window, profiles)
		if err != nil {
			return err
		}
		spread := func(times []time.Duration) string {
			return fmt.Sprintf("median %s, worst %s of %d", milliseconds(stats.Quantile(times, 0.5)), milliseconds(stats.Quantile(times, 1)), len(times))
		}
		r.figure("reports that the leader took in", "%.0f a second", c.reportsPerSecond)
		r.figure("until it rests", "%s", c.settling)
		r.figure("quiet round", "%s", spread(c.quietRounds))
		r.figure("busy round, gathering to commit", "%s", spread(c.busyRounds))
		r.target("busy round, gathering to an agent's directive", len(c.pushes) > 0 && stats.Quantile(c.pushes, 1) <= roundTarget,
			"%s, with %d moves", spread(c.pushes), c.moves)
		r.target("leader's peak resident memory", c.memory > 0 && c.memory <= memoryTarget, "%.0f MB", float64(c.memory)/1e6)
		r.target("log entries while nothing changed", c.quietEntries == 0, "%d", c.quietEntries)
		r.figure("CPU in cores", "leader %.3f quiet and %.3f busy, follower %.3f", c.quietCPU, c.busyCPU, c.followerCPU)
		costs = append(costs, c)
	}
	small, large := costs[0], costs[1]
	growth := float64(hosts) / float64(max(hosts/10, 2))
	r.printf("\nGrowth for %g times the cluster\n", growth)
	for _, g := range []struct {
		name  string
		ratio float64
	}{
		{"median quiet round", float64(stats.Quantile(large.quietRounds, 0.5)) / float64(stats.Quantile(small.quietRounds, 0.5))},
		{"median busy round, to an agent's directive", float64(stats.Quantile(large.pushes, 0.5)) / float64(stats.Quantile(small.pushes, 0.5))},
		{"leader's CPU, quiet", large.quietCPU / small.quietCPU},
		{"leader's CPU, busy", large.busyCPU / small.busyCPU},
		{"leader's memory", float64(large.memory) / float64(small.memory)},
	} {
		r.target(g.name, g.ratio <= growth, "%.1f times", g.ratio)
	}
	return nil
}

// found enrols the hosts and three controllers, which get folders c1 to c3.
func found(dir string, hosts int) ([]*membership.Enrolment, error) {
	founding, err := membership.NewFounding(nil, 3)
	if err != nil {
		return nil, err
	}
	controllers, err := founding.Enrol(identity.Controller, anyPort, "c1", "c2", "c3")
	if err != nil {
		return nil, err
	}
	names := make([]string, hosts)
	for h := range names {
		names[h] = hostName(h)
	}
	agents, err := founding.Enrol(identity.Agent, anyPort, names...)
	if err != nil {
		return nil, err
	}
	storage, err := consensus.CreateStorage(raftDir(filepath.Join(dir, "c1")))
	if err != nil {
		return nil, err
	}
	err = founding.Commit(storage, controllers[0], &pb.Settings{
		Mode: pb.Mode_MODE_FULL.Enum(), Budget: new(int64(-1)), RoundInterval: durationpb.New(roundInterval), HoldTime: durationpb.New(0),
	})
	for i, c := range controllers {
		if i > 0 {
			err = errors.Join(err, consensus.MakeEmpty(raftDir(filepath.Join(dir, c.Credentials().Name))))
		}
		err = errors.Join(err, c.Save(filepath.Join(dir, c.Credentials().Name)))
	}
	return agents, errors.Join(err, storage.Close())
}

func measureControllers(ctx context.Context, hosts int, window time.Duration, profiles string) (cost, error) {
	dir, err := os.MkdirTemp("", "vcsched-scale-")
	if err != nil {
		return cost{}, err
	}
	defer os.RemoveAll(dir)
	agents, err := found(dir, hosts)
	if err != nil {
		return cost{}, err
	}
	var processes []*process
	var addresses, seeds []string
	for n, name := range []string{"c1", "c2", "c3"} {
		profile := ""
		if profiles != "" {
			profile = filepath.Join(profiles, fmt.Sprint(hosts, "-", name))
		}
		p, err := startProcess(filepath.Join(dir, name), profile, addresses...)
		if err != nil {
			return cost{}, err
		}
		defer p.stop()
		if _, err := await(ctx, name+" joins", func() bool { return p.status().Members > n }); err != nil {
			return cost{}, err
		}
		processes, addresses, seeds = append(processes, p), append(addresses, p.status().Address), append(seeds, p.status().GossipAddress)
	}

	ctx, stop := context.WithCancel(ctx)
	fleet, err := startFleet(ctx, agents, seeds, quietLoad)
	defer fleet.tasks.Wait()
	defer stop()
	if err != nil {
		return cost{}, err
	}
	leader := -1
	if _, err := await(ctx, "the leader knows every host", func() bool {
		leader = slices.IndexFunc(processes, func(p *process) bool { return p.status().Leads && p.status().Hosts == hosts })
		return leader >= 0
	}); err != nil {
		for _, p := range processes {
			s := p.status()
			err = fmt.Errorf("%w; %s (leads: %t) knows %d from %d reports", err, s.Address, s.Leads, s.Hosts, s.Reports)
		}
		return cost{}, err
	}
	return measureLeader(ctx, processes[leader], processes[(leader+1)%len(processes)], fleet, window)
}

// measureLeader watches for a window in which nothing changes, and one in which two hosts are overloaded for each round.
func measureLeader(ctx context.Context, leader, follower *process, fleet *wiredFleet, window time.Duration) (c cost, err error) {
	if c.settling, err = await(ctx, "the cluster rests", func() bool {
		rounds := leader.status().Rounds
		return len(rounds) >= restingRounds && !slices.ContainsFunc(rounds[len(rounds)-restingRounds:], func(r round) bool { return len(r.Moves) > 0 })
	}); err != nil {
		return c, err
	}
	start, followerStart := leader.status(), follower.status()
	if !wait.Sleep(ctx, window) {
		return c, ctx.Err()
	}
	quiet := leader.status()
	c.followerCPU = (follower.status().CPU - followerStart.CPU).Seconds() / window.Seconds()
	began := time.Now()
	for time.Since(began) < window {
		fleet.overload(2, busyLoad)
		if !wait.Sleep(ctx, roundInterval) {
			return c, ctx.Err()
		}
	}
	busy := leader.status()
	if !busy.Leads {
		return c, errors.New("the leader lost its lead while it was measured")
	}
	c.quietCPU, c.busyCPU = (quiet.CPU-start.CPU).Seconds()/window.Seconds(), (busy.CPU-quiet.CPU).Seconds()/time.Since(began).Seconds()
	c.memory, c.quietEntries = busy.PeakMemory, quiet.LogIndex-start.LogIndex
	c.reportsPerSecond = float64(quiet.Reports-start.Reports) / window.Seconds()
	for _, r := range quiet.Rounds[len(start.Rounds):] {
		c.quietRounds = append(c.quietRounds, r.Took)
	}
	for _, r := range busy.Rounds[len(quiet.Rounds):] {
		if len(r.Moves) == 0 {
			continue
		}
		var told time.Time
		if _, err := await(ctx, "a round's moves reach a host", func() (ok bool) { told, ok = fleet.firstTold(r); return ok }); err != nil {
			return c, err
		}
		c.busyRounds, c.pushes, c.moves = append(c.busyRounds, r.Took), append(c.pushes, told.Sub(r.Began)), c.moves+len(r.Moves)
	}
	return c, nil
}
