//go:build xen

package lab_test

import (
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

// TestSharing covers the unusual guests and pools of one host, and the ways in which caps come back.
func TestSharing(t *testing.T) {
	l := boot(t, lab.Options{Schedulers: []string{"credit2"}, CPUs: 3})
	h := l.Hosts[0]
	on(t, h, `xl cpupool-cpu-remove Pool-0 2 && xl cpupool-create 'name="other"' 'sched="credit"' 'cpus=["2"]'`)
	must(t, h.StartGuests(t.Context(), lab.Guest{Name: "own-cap", Extra: "cap = 60"}, lab.Guest{Name: "plain"}))
	original := map[string]int{"own-cap": 60, "plain": 0}
	expectOriginal := func(t *testing.T) {
		got := caps(t, h)
		must(t, expect(maps.Equal(got, original), "the caps are %v, want %v", got, original))
	}
	awaitChange := func(t *testing.T) {
		eventually(t, "a cap", func() error { return expect(caps(t, h)["plain"] > 0, "there is none") })
	}

	t.Run("InterruptedCapbench", func(t *testing.T) {
		on(t, h, "xl vcpu-pin plain all 0")
		defer on(t, h, "xl vcpu-pin plain all 1")
		bench, err := h.StartDaemon(t.Context(), "capbench", "vcsched capbench own-cap plain --repeats 1000 --dir /tmp")
		must(t, err)
		awaitChange(t)
		must(t, bench.Stop(t.Context(), "INT"))
		must(t, expect(strings.Contains(bench.Log(), "interrupted"), "it said: %s", bench.Log()))
		expectOriginal(t)
	})

	c := startCluster(t, l, measuring)
	c.run(t, "set", "mode=caps")
	t.Run("ReleaseAfterACrash", func(t *testing.T) {
		awaitChange(t)
		must(t, c.agents[h].Stop(t.Context(), "KILL"))
		defer c.startAgent(t, h)
		must(t, expect(caps(t, h)["plain"] > 0, "the cap went with the agent"))
		t.Log(on(t, h, "vcsched agent release"))
		expectOriginal(t)
	})

	expectRates := func(t *testing.T, want map[string]float64) {
		eventually(t, "fair rates", func() error {
			got := rates(t, l, 15, slices.Collect(maps.Keys(want))...)
			t.Log(got)
			return expect(maps.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) <= 0.08 }), "they get %v, want %v", got, want)
		})
	}
	inOther := "pool = 'other'\ncpus = 'all'"
	t.Run("TwoPools", func(t *testing.T) {
		must(t, h.StartGuests(t.Context(), lab.Guest{Name: "big", Extra: inOther}, lab.Guest{Name: "small", Extra: inOther}))
		for name, need := range map[string]string{"own-cap": "0.5", "plain": "1", "big": "1", "small": "0.33"} {
			c.retry(t, "vm", "set", name, "--need", need)
		}
		expectRates(t, map[string]float64{"own-cap": 0.33, "plain": 0.67, "big": 0.75, "small": 0.25})
	})
	t.Run("PausedGuest", func(t *testing.T) {
		on(t, h, "xl destroy small && xl destroy big && xl pause own-cap")
		expectRates(t, map[string]float64{"plain": 1})
	})
}
