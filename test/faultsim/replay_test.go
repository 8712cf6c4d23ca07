package faultsim

import (
	"flag"
	"runtime/debug"
	"strings"
	"testing"
)

var exact = flag.Bool("exact", false, "the script of that name has built this test, so each seed replays exactly")

// collectNow keeps the collector out of an exact seed, where it would stop goroutines at random.
func collectNow() {
	if *exact {
		debug.SetGCPercent(-1)
		debug.FreeOSMemory()
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	if !*exact {
		t.Skip("it takes the script exact")
	}
	tell := func(seed uint64) []string { return strings.Split(runSeed(t, seed, noBug).text.String(), "\n") }
	for seed := *first; seed < *first+*seeds; seed++ {
		once, again := tell(seed), tell(seed)
		for i := range min(len(once), len(again)) {
			if once[i] != again[i] {
				t.Errorf("seed %d parts ways:\n%s\n%s", seed, once[i], again[i])
				break
			}
		}
	}
}
