package faultsim

import (
	"flag"
	"fmt"
	"maps"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

const usualSeeds = 200

var (
	seeds    = flag.Uint64("seeds", usualSeeds, "how many seeds to run")
	first    = flag.Uint64("first", 0, "the first seed")
	withLogs = flag.Bool("story", false, "print the story of a failing seed, with the nodes' logs")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(1000) // the heap is small, and nearly all garbage
	m.Run()
}

func runSeed(t *testing.T, seed uint64, planted bug) (w *world) {
	synctest.Test(t, func(*testing.T) { w = simulate(seed, planted, *withLogs) })
	return w
}

func TestSeeds(t *testing.T) {
	var next atomic.Uint64
	var mu sync.Mutex
	counts := map[string]int{}
	t.Run("worker", func(t *testing.T) {
		for i := range runtime.GOMAXPROCS(0) {
			t.Run(fmt.Sprint(i), func(t *testing.T) {
				t.Parallel()
				for n := next.Add(1); n <= *seeds; n = next.Add(1) {
					seed := *first + n - 1
					w := runSeed(t, seed, noBug)
					for which, breach := range w.judge.breaches {
						t.Errorf("seed %d breaks %q: %s", seed, which, breach)
					}
					if len(w.judge.breaches) > 0 && *withLogs {
						t.Logf("the story of seed %d:\n%s", seed, &w.story)
					}
					mu.Lock()
					for what, count := range w.counts {
						counts[what] += count
					}
					mu.Unlock()
				}
			})
		}
	})
	for _, what := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%8d %s", counts[what], what)
	}
	if *seeds < usualSeeds {
		return
	}
	for _, at := range points {
		if counts["faults at: "+at] == 0 {
			t.Errorf("no seed had a fault at: %s", at)
		}
	}
}
