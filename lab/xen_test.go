//go:build xen

package lab_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

func TestXen(t *testing.T) {
	l := boot(t, lab.Options{})
	t.Run("Loop", func(t *testing.T) { testLoop(t, l) })
	eachHost(t, l, func(h *lab.Host) error { return h.DestroyGuests(t.Context()) })
	t.Run("Conformance", func(t *testing.T) { testConformance(t, l) })
}

// testLoop piles four busy guests on one core of one host. Each needs a core, so its rate is its yield.
func testLoop(t *testing.T, l *lab.Lab) {
	names, crowded, empty := []string{"a", "b", "c", "d"}, l.Hosts[0], l.Hosts[1]
	c := startCluster(t, l, measuring)
	c.run(t, "set", "hold_time=0s", "smoothing=10s")
	for _, name := range names {
		guest := lab.Guest{Name: name}
		if name == "a" {
			guest.Extra = "weight = 1024"
		}
		must(t, crowded.StartGuests(t.Context(), guest))
	}
	minYield := func(when string) float64 {
		yields := rates(t, l, names...)
		t.Logf("%s, the consoles show the yields %v", when, yields)
		return slices.Min(slices.Collect(maps.Values(yields)))
	}
	expectNoMove := func(when string) {
		c.awaitRounds(t, 3)
		if here, there := guests(t, crowded), guests(t, empty); len(here) != len(names) || len(there) != 0 {
			t.Fatalf("%s, the hosts hold %v and %v", when, here, there)
		}
	}
	awaitCaps := func(h *lab.Host, least, most int) {
		eventually(t, "caps on "+h.Name, func() error {
			percents := slices.Collect(maps.Values(caps(t, h)))
			return expect(len(percents) > 0 && slices.Min(percents) >= least && slices.Max(percents) <= most, "xl shows %v", percents)
		})
	}

	// A new cluster only observes, though it knows better.
	eventually(t, "advice", func() error {
		round := c.status(t).GetLastRound()
		return expect(len(round.GetMoves()) > 0, "the last round is %v", round)
	})
	unmanaged := minYield("in observe mode")
	expectNoMove("in observe mode")
	awaitCaps(crowded, 0, 0)

	c.run(t, "set", "mode=full", "budget=0")
	awaitCaps(crowded, 15, 40)
	minYield("with a budget of 0")
	expectNoMove("with a budget of 0")

	c.run(t, "set", "budget=1GiB")
	for moved := 1; moved <= 2; moved++ {
		eventually(t, "a guest to count on the other host", func() error {
			stayed := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return len(empty.Ticks(name)) > 0 })
			return expect(len(names)-len(stayed) >= moved, "%v have not moved", stayed)
		})
	}
	eventually(t, "two guests on each host", func() error {
		here, there := guests(t, crowded), guests(t, empty)
		return expect(len(here) == 2 && len(there) == 2, "the hosts hold %v and %v", here, there)
	})
	awaitCaps(crowded, 35, 70)
	awaitCaps(empty, 35, 70)
	eventually(t, "the minimum yield to rise", func() error {
		managed := minYield("after the moves")
		return expect(managed > 1.5*unmanaged && managed > 0.3, "it went from %.2f to %.2f", unmanaged, managed)
	})

	leader := c.status(t).Leader
	c.killController(leader)
	eventually(t, "a new leader", func() error { return expect(c.status(t).Leader != leader, "%s leads", leader) })
	c.awaitRounds(t, 2)

	// An agent that stops gives the operator's values back, wherever the guest now is.
	eachHost(t, l, func(h *lab.Host) error { return c.agents[h].Stop(t.Context(), "TERM") })
	for _, h := range l.Hosts {
		for name, weight := range column(t, h, "xl sched-"+h.Scheduler+" | grep -v ^Cpupool", 4, 2) {
			if (name == "a") != (weight == "1024") || name != "a" && weight != "256" {
				t.Errorf("%s was left with the weight %s", name, weight)
			}
		}
		awaitCaps(h, 0, 0)
	}
	for _, name := range names {
		expectOneLife(t, l, name)
	}
}
