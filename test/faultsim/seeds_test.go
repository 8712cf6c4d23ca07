//go:debug randseednop=0

package faultsim

import (
	"flag"
	"maps"
	"runtime/debug"
	"slices"
	"testing"
	"testing/synctest"
)

const usualSeeds = 160

var (
	seeds      = flag.Uint64("seeds", usualSeeds, "how many seeds to run")
	first      = flag.Uint64("first", 0, "the first seed")
	allStories = flag.Bool("story", false, "print the story of every seed, and not only of the first that fails")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(1000) // the heap is small, and nearly all garbage
	m.Run()
}

func runSeed(t *testing.T, seed uint64, planted bug) (w *world) {
	synctest.Test(t, func(*testing.T) { w = simulate(seed, planted) })
	return w
}

func TestSeeds(t *testing.T) {
	counts := map[string]int{}
	for seed := *first; seed < *first+*seeds; seed++ {
		w := runSeed(t, seed, noBug)
		// One story is enough to begin with, and a second run may not fail.
		if *allStories || len(w.judge.breaches) > 0 && !t.Failed() {
			t.Logf("the story of seed %d:\n%s", seed, &w.text)
		}
		for which, breach := range w.judge.breaches {
			t.Errorf("seed %d breaks %q: %s", seed, which, breach)
		}
		for what, count := range w.counts {
			counts[what] += count
		}
	}
	for _, what := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%8d %s", counts[what], what)
	}
	if *seeds < usualSeeds {
		return
	}
	for _, what := range []string{ruledArrivals, promisedLosses, shrinks, libvirtMoves, mirroredMoves, askedStarts, askedStops} {
		if counts[what] < usualSeeds/20 {
			t.Errorf("the seeds had only %d %s", counts[what], what)
		}
	}
	for _, what := range []string{ownStandbys, ownWakes} {
		if counts[what] == 0 {
			t.Errorf("the seeds had no %s", what)
		}
	}
	for _, at := range points {
		if counts["faults at: "+at] == 0 {
			t.Errorf("no seed had a fault at: %s", at)
		}
	}
}
