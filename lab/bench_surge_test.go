//go:build xen

package lab_test

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/research/load"
	"github.com/vcsched/vcsched/test/trial"
)

const beforeSurge, surgeLength, afterSurge = 15 * time.Second, 30 * time.Second, 50 * time.Second

// benchExactSurge triples the load of a guest that queues, beside two busy ones. Its work is counted
// in CPU time, so the queue is the same in both runs, whatever the emulator's speed.
func benchExactSurge(b *testing.B, host *lab.Host, rows *benchRows) {
	const usual, plainShare = 0.15, 1.0 / 3
	phases := []lab.Phase{{Need: usual, For: trialWarmUp + beforeSurge}, {Need: 3 * usual, For: surgeLength}, {Need: usual}}
	guests := []lab.Guest{{Name: "queue", Work: lab.Workload{Phases: phases, Backlog: true}}, {Name: "a", Work: lab.Steady(1)}, {Name: "b", Work: lab.Steady(1)}}
	must(b, host.StartGuests(b.Context(), guests...))
	defer func() { _ = host.DestroyGuests(b.Context()) }()
	recovery := func(way string) float64 {
		after := warmTrial(b, host, guests, way)
		after = after[slices.IndexFunc(after, func(m trial.Moment) bool { return m.Guests[0].Need > usual }):]
		after = after[slices.IndexFunc(after, func(m trial.Moment) bool { return m.Guests[0].Need == usual }):]
		// It takes its plain share until it has caught up, and then the usual. Its lead over a rate between them peaks there.
		lead := func(m trial.Moment) float64 { return m.Guests[0].Work.Seconds() - (usual+plainShare)/2*m.At.Seconds() }
		caughtUp := slices.MaxFunc(after, func(a, b trial.Moment) int { return cmp.Compare(lead(a), lead(b)) })
		return (caughtUp.At - after[0].At).Seconds()
	}
	ours, plain := recovery("caps"), recovery("plain")
	rows.atMost("a queue's recovery from a tripled load, s after plain Xen's", ours-plain, 5, "%.1f s against %.1f s", ours, plain)
}

// surge triples nginx's load. The queue that this leaves grows steeply as the emulator slows. So each round sizes
// the load afresh, its two runs are compared with each other, and the CPU that nginx gets meanwhile is shown too.
func (s *serverBench) surge(b *testing.B, rows *benchRows) {
	recoveries, shares, ways := map[string][]float64{}, map[string][]float64{}, []string{plainXen, noSettings}
	var delays []float64
	for round := range heavyRounds {
		s.measureCost(b)
		for _, way := range ways {
			s.runAs(b, way)
			recovery, share := s.surgeOnce(b, round)
			recoveries[way], shares[way] = append(recoveries[way], recovery), append(shares[way], share)
			s.awaitRest(b)
		}
		delays = append(delays, recoveries[noSettings][round]-recoveries[plainXen][round])
		slices.Reverse(ways)
	}
	rows.add("CPU during a tripled load, of plain Xen's", stats.Median(shares[noSettings])/stats.Median(shares[plainXen]), "", "%.3f cores against %.3f", shares[noSettings], shares[plainXen])
	if plain := stats.Median(recoveries[plainXen]); plain == 0 || plain >= afterSurge.Seconds() {
		b.Errorf("plain Xen took %.1f s to recover, of at most %v, so there is nothing to compare with", recoveries[plainXen], afterSurge)
		return
	}
	rows.atMost("nginx's recovery from a tripled load, mean s after plain Xen's", stats.Mean(delays), 5,
		"%.1f s against %.1f s, counted up to %v", recoveries[noSettings], recoveries[plainXen], afterSurge)
}

// surgeOnce returns the seconds that nginx takes to recover, and the cores that it gets in the last two thirds of the surge.
func (s *serverBench) surgeOnce(b *testing.B, seed int) (recovery, share float64) {
	rate := 0.12 / s.cost // cores, beside what the idle guest takes
	var requests []load.Request
	var loading errgroup.Group
	loading.Go(func() (err error) {
		requests, err = loadNginx(s.Lab, dearestPage, seed, "60s",
			load.Phase{Rate: rate, For: beforeSurge}, load.Phase{Rate: 3 * rate, For: surgeLength}, load.Phase{Rate: rate, For: afterSurge})
		return err
	})
	time.Sleep(beforeSurge + surgeLength/3)
	share = s.coresDuring(b, func() { time.Sleep(surgeLength * 2 / 3) })
	must(b, loading.Wait())
	took, recovered := load.Recovery(requests, beforeSurge+surgeLength, time.Second)
	if !recovered {
		took = afterSurge
	}
	return took.Seconds(), share
}
