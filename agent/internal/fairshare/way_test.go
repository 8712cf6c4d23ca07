package fairshare

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/trial"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// creditLayout has dom0 on CPU 0 and the guests on the others, by pinning or in a pool of their own.
type creditLayout struct {
	name          string
	cores, guests int
	ownPool       bool
}

func (c creditLayout) record(t *testing.T, seed uint64, assignment *pb.Assignment) (taken trial.Trial) {
	cpus, pool := []int{1, 2, 3, 4}[:c.cores], c.cores+1
	config := sim.Config{CPU: float64(c.cores + 1), Scheduler: "credit", Dom0: sim.Guest{Config: xenctl.Config{Affinity: []int{0}}}}
	if c.ownPool {
		config.Pools, pool = []xenctl.Pool{{Scheduler: "credit", CPUs: []int{0}}, {ID: 1, Scheduler: "credit", CPUs: cpus}}, c.cores
	}
	random, guests := rand.New(rand.NewPCG(seed, 0)), make([]sim.Guest, c.guests)
	for i := range guests {
		guests[i] = sim.Guest{Workload: kinds[i%4].draw(random), Config: xenctl.Config{Affinity: cpus}}
		if c.ownPool {
			guests[i].Pool = 1
		}
	}
	synctest.Test(t, func(t *testing.T) {
		host := newHost(t, config, guests...)
		sliced := newSlicedHost(host, seed, c.cores, pool, guests)
		taken = run(t, host, Config{CPU: sliced}, assignment).record(sliced.Guests, 2*time.Minute)
	})
	return taken
}

func TestProbesUnderCreditAreQuickAndLeaveLittleCPUIdle(t *testing.T) {
	skipUnderTheRaceDetector(t)
	const seeds = 3
	for _, layout := range []creditLayout{{"pinned to one core", 1, 4, false}, {"pinned to two", 2, 8, false}, {"a pool of four", 4, 14, true}} {
		t.Run(layout.name, func(t *testing.T) {
			var work, yieldGain, needError float64
			var reactions []time.Duration
			for seed := range uint64(seeds) {
				shared, plain := layout.record(t, seed, capsMode), layout.record(t, seed, nil)
				work += shared.Work() / plain.Work() / seeds
				yieldGain += shared.MinYield(30*time.Second) / plain.MinYield(30*time.Second) / seeds
				needError += shared.NeedError() / seeds
				reactions = append(reactions, shared.Reactions(float64(layout.cores))...)
			}
			if slow := stats.Quantile(reactions, 0.9); slow > 2*time.Second {
				t.Errorf("a tenth of the reactions take %v or more, want 2s", slow)
			}
			reaction := stats.Quantile(reactions, 0.5)
			if work < 0.98 || yieldGain < 1 || needError > 12 || reaction > time.Second {
				t.Errorf("work %.3f and minimum yield %.3f of plain Xen's, want 0.98 and 1; error of the need %.1f, want 12; median reaction %v, want 1s", work, yieldGain, needError, reaction)
			}
		})
	}
}
