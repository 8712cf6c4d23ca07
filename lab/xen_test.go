//go:build xen

package lab_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/research/load"
)

func TestXen(t *testing.T) {
	l := boot(t, lab.Options{})
	c := startCluster(t, l, measuring)
	passed := t.Run("Loop", func(t *testing.T) { testLoop(t, c) }) && t.Run("Handover", func(t *testing.T) {
		eachHost(t, l, func(h *lab.Host) error { return h.DestroyGuests(t.Context()) })
		c.agentFlags = dozing
		for _, h := range l.Hosts {
			c.startAgent(t, h)
		}
		t.Run("Libvirt", func(t *testing.T) { testLibvirtMove(t, c) })
		shareDisks(t, c)
		testHandover(t, c, "pvh", 1)
		eachHost(t, l, func(h *lab.Host) error { return c.agents[h].Stop(t.Context(), "TERM") })
	})
	if !passed {
		return // the agents still run, and would fail the rest
	}
	t.Run("Conformance", func(t *testing.T) { testConformance(t, l) })
}

// testLoop piles three busy guests on one core of one host. Each needs a core, so its rate is its yield.
// Beside them nginx serves requests throughout.
func testLoop(t *testing.T, c *cluster) {
	l := c.Lab
	names, crowded, empty := []string{"a", "b", "c"}, l.Hosts[0], l.Hosts[1]
	must(t, crowded.StartGuests(t.Context(), lab.Guest{Name: "a", Extra: "cpu_weight = 300"}, lab.Guest{Name: "b"}, lab.Guest{Name: "c"}))
	must(t, crowded.StartWebServer(t.Context(), nginx))
	must(t, l.Install(t.Context(), loadGenerator))
	// One move is then the only plan. A second would gain what nginx uses, which varies with this machine's speed.
	for _, name := range []string{nginx.Name, "b", "c"} {
		c.retry(t, "vm", "pin", name)
	}
	findings := on(t, crowded, "vcsched doctor || true")
	must(t, expect(strings.Contains(findings, "plain Xen: a, b, c, "+nginx.Name), "of guests that are pinned under %s, doctor says:\n%s", crowded.Scheduler, findings))
	stopLoad := keepLoading(t, l)
	c.run(t, "set", "hold_time=0s", "smoothing=10s")
	minYield := func(when string) float64 {
		yields := rates(t, l, 15, names...)
		t.Logf("%s, the consoles show the yields %v", when, yields)
		return slices.Min(slices.Collect(maps.Values(yields)))
	}
	expectNoMove := func(when string) {
		c.awaitRounds(t, 3)
		if here, there := guests(t, crowded), guests(t, empty); len(here) != len(names)+1 || len(there) != 0 {
			t.Fatalf("%s, the hosts hold %v and %v", when, here, there)
		}
	}
	// Weights swing while needs are probed, so the consoles judge the shares.
	awaitShares := func() {
		expectShared(t, crowded, "b", "c")
		must(t, expect(caps(t, crowded)[nginx.Name] == 0, "nginx is capped"))
	}
	expectNoCaps := func(h *lab.Host, when string) {
		for name, percent := range caps(t, h) {
			must(t, expect(percent == 0, "%s, %s has a cap of %d", when, name, percent))
		}
	}

	// A new cluster only observes, though it knows better.
	eventually(t, "advice", func() error {
		round := c.status(t).GetLastRound()
		return expect(len(round.GetMoves()) > 0, "the last round is %v", round)
	})
	unmanaged := minYield("in observe mode")
	expectNoMove("in observe mode")
	expectNoCaps(crowded, "in observe mode")

	c.run(t, "set", "mode=full", "budget=0")
	awaitShares()
	minYield("with a budget of 0")
	expectNoMove("with a budget of 0")

	c.run(t, "set", "budget=1GiB")
	eventually(t, "a guest to count on the other host", func() error {
		return expect(len(empty.Ticks("a")) > 0, "none has")
	})
	eventually(t, "the move to end", func() error {
		here, there := guests(t, crowded), guests(t, empty)
		return expect(len(here) == 3 && len(there) == 1, "the hosts hold %v and %v", here, there)
	})
	eventually(t, "the minimum yield to rise", func() error {
		managed := minYield("after the move")
		return expect(managed > 1.2*unmanaged, "it went from %.2f to %.2f", unmanaged, managed)
	})

	awaitShares()
	served := load.Summarise(stopLoad())
	t.Logf("meanwhile nginx served %+v", served)
	must(t, expect(served.Requests > 0 && served.Failed == 0, "nginx failed %d of %d requests", served.Failed, served.Requests))

	leader := c.status(t).Leader
	c.killController(leader)
	eventually(t, "a new leader", func() error { return expect(c.status(t).Leader != leader, "%s leads", leader) })
	c.awaitRounds(t, 2)

	// An agent that stops gives the operator's values back, wherever the guest now is.
	eachHost(t, l, func(h *lab.Host) error { return c.agents[h].Stop(t.Context(), "TERM") })
	for _, h := range l.Hosts {
		for name, weight := range column(t, h, "xl sched-"+h.Scheduler+" | grep -v ^Cpupool", 4, 2) {
			if (name == "a") != (weight == "300") || name != "a" && weight != "256" {
				t.Errorf("%s was left with the weight %s", name, weight)
			}
		}
		expectNoCaps(h, "without an agent")
	}
	for _, name := range names {
		expectOneLife(t, l, name)
	}
}
