//go:build xen

package lab_test

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/lab"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// TestMemory's parts each run alone, too.
func TestMemory(t *testing.T) {
	l := boot(t, lab.Options{})
	makeHogRamdisk(t, l)
	a, b := &hogger{name: "a", mib: 288, home: l.Hosts[0]}, &hogger{name: "b", mib: 192, home: l.Hosts[1]}
	eachHost(t, l, func(h *lab.Host) error {
		if h == a.home {
			return h.StartGuests(t.Context(), hogGuest(a.name, a.mib))
		}
		return h.StartGuests(t.Context(), hogGuest(b.name, b.mib))
	})
	c := startCluster(t, l, dozing+" --xl /mnt/bin/fatal-xl")
	a.cluster, b.cluster = c, c

	t.Run("Demand", func(t *testing.T) { testDemand(t, a) })
	t.Run("Bytes", func(t *testing.T) { testFewerBytes(t, a) })
	t.Run("Drain", func(t *testing.T) { testTightDrain(t, a, b) })
	t.Run("Growth", func(t *testing.T) { testGrowth(t, a) })
	t.Run("OnDemand", func(t *testing.T) { testOnDemand(t, c) })
	t.Run("Reporter", func(t *testing.T) {
		var kib, cpu, age int
		soon(t, "the reporter's figures", func() error { return expect(b.lastLine("reporter %d %d %d", &kib, &cpu, &age), "there are none") })
		t.Logf("vcsched-guest has held %d KiB at most, and used %d of %d ticks of an emulated CPU", kib, cpu, age)
		must(t, expect(kib < 10_000_000>>10, "that is too much memory"))
	})
	t.Run("Dirtying", func(t *testing.T) { testDirtying(t, b) })
	t.Run("Kills", func(t *testing.T) { testKills(t, a) })
	t.Logf("\n%s\n%s\n%s", c.run(t, "vm", "list"), c.run(t, "migration", "list"), c.run(t, "events", "--limit", "0"))
}

// TestMemoryOfAnHVMGuest has a lab of its own, since such a guest needs a core to itself to boot.
func TestMemoryOfAnHVMGuest(t *testing.T) {
	const size, video, least = 320, 16, 200
	l := boot(t, lab.Options{})
	makeHogRamdisk(t, l)
	g, guest := &hogger{name: "hvm", mib: size - video, home: l.Hosts[0]}, hogGuest("hvm", size)
	guest.Type, guest.Disks, guest.Extra = "hvm", []lab.Disk{{Path: "/nfs/hvm.img", Backend: lab.Raw}}, "vga = 'stdvga'"
	g.cluster = startCluster(t, l, dozing)
	shareDisks(t, g.cluster)
	must(t, g.home.StartGuests(t.Context(), guest))
	g.retry(t, "vm", "set", g.name, "--memory-min", fmt.Sprint(least, "MiB"))
	for range 2 {
		soon(t, "the guest to be ready to shrink", func() error {
			vm := g.shown(t)
			balloon := vm.GetReport().GetBalloon()
			return expect(balloon.GetLeast() < (size-32)*mib && balloon.GetSize() == size*mib && vm.Host == g.home.Name, "it is %v", vm)
		})
		t.Logf("at rest it holds %d of its %d MiB, and is reported as %v", g.holds(t, g.home), size, g.shown(t).Report.Balloon)
		began, id := time.Now(), g.beginMove(t)
		g.awaitCopying(t, id)
		shrunk := g.holds(t, g.home)
		t.Logf("the copy had begun after %v, with the guest at %d MiB", time.Since(began).Round(time.Second/10), shrunk)
		must(t, expect(shrunk >= least && shrunk < size-2*video, "its minimum is %d MiB", least))
		must(t, expect(g.endMove(t, id).Phase == pb.Phase_PHASE_DONE, "the move failed"))
		g.awaitFullSize(t)
		g.expectNoKills(t)
	}

	// libxl now has the guest down as built below its maximum, and adds 1 MiB to its target in a move at full size.
	g.retry(t, "vm", "set", g.name, "--memory-min", "0")
	g.awaitRounds(t, 2)
	g.move(t)
	t.Log(on(t, g.home, "xenstore-ls /local/domain/$(xl domid hvm)/memory"))
	g.retry(t, "vm", "set", g.name, "--memory-min", fmt.Sprint(least, "MiB"))
	soon(t, "its size", func() error {
		balloon := g.shown(t).GetReport().GetBalloon()
		return expect(balloon.GetSize() == size*mib && balloon.LeftAlone == "", "it is %v", balloon)
	})
	expectOneLife(t, l, g.name)
}

// testDemand compares the rise in demand with what the guest has taken.
func testDemand(t *testing.T, g *hogger) {
	demand := func() float64 { return float64(g.shown(t).GetReport().GetMemoryDemand()) / mib }
	g.hold(t, 0, 0, 0)
	soon(t, "a first report", func() error { return expect(demand() > 0, "there is none") })
	idle := demand()
	for _, holds := range []int{100, 160, 60, 130} {
		g.hold(t, holds, 0, 0)
		changed := time.Now()
		soon(t, "the demand to follow", func() error {
			rise := demand() - idle
			return expect(math.Abs(rise/float64(holds)-1) <= 0.1, "it is %.0f MiB over the idle %.0f, for %d MiB held", rise, idle, holds)
		})
		took := time.Since(changed)
		time.Sleep(2 * time.Second)
		t.Logf("for %d MiB held, the demand was within 10%% after %v, and came to %.1f MiB over the idle %.1f", holds, took.Round(10*time.Millisecond), demand()-idle, idle)
		if took > 3*time.Second {
			t.Error("that is too slow")
		}
	}
}

func testOnDemand(t *testing.T, c *cluster) {
	g := &hogger{cluster: c, name: "sparse", home: c.Hosts[0]}
	must(t, g.home.StartGuests(t.Context(), lab.Guest{Name: g.name, MiB: 40, Work: lab.Steady(0), Extra: "maxmem = 80"}))
	defer on(t, g.home, "xl destroy "+g.name)
	c.retry(t, "vm", "set", g.name, "--memory-min", "32MiB")
	soon(t, "the guest to be left alone", func() error {
		why := g.shown(t).GetReport().GetBalloon().GetLeftAlone()
		return expect(strings.HasPrefix(why, "it has populate-on-demand pages"), "the reason is %q", why)
	})
}

func expectPredicted(t *testing.T, m *pb.Migration) {
	t.Helper()
	miss := float64(m.Estimate)/float64(m.Bytes) - 1
	t.Logf("the prediction was off by %+.1f%%", 100*miss)
	if math.Abs(miss) > 0.15 {
		t.Error("that is too far")
	}
}

func testFewerBytes(t *testing.T, g *hogger) {
	g.useAThird(t)
	first, wholeOnWire := g.move(t)
	g.optIn(t)
	m, shrunkOnWire := g.move(t)
	// This guest's free pages are zeros, which compression takes off the link anyway.
	whole, shrunk := wholeOnWire+first.Saved, shrunkOnWire+m.Saved
	t.Logf("xl sent %d MiB at full size, and %d MiB shrunk: %.0f%%; compressed, %d and %d MiB",
		whole/mib, shrunk/mib, 100*float64(shrunk)/float64(whole), wholeOnWire/mib, shrunkOnWire/mib)
	if shrunk > whole*6/10 {
		t.Error("that is too many")
	}
	expectPredicted(t, m)
	g.awaitFullSize(t)
	g.expectNoKills(t)
	expectOneLife(t, g.Lab, g.name)
}

func testDirtying(t *testing.T, g *hogger) {
	g.retry(t, "vm", "set", g.name, "--memory-min", "0")
	g.hold(t, 24, 0, 24)
	t.Cleanup(func() { _, _ = g.home.Run(context.Background(), "xl destroy "+g.name) }) // it slows the rest
	g.move(t)
	m, _ := g.move(t)
	must(t, expect(m.Bytes+m.Saved > m.Footprint*6/5, "the guest dirtied next to nothing"))
	expectPredicted(t, m)
}

// testTightDrain leaves the target so little memory that both guests have to shrink. It kills the
// target's agent while that makes room, and has the guests released once there is room again.
func testTightDrain(t *testing.T, mover, resident *hogger) {
	if mover.home == resident.home {
		mover.move(t)
	}
	source, target := mover.home, resident.home
	mover.useAThird(t)
	mover.optIn(t)
	resident.optIn(t)
	free, err := strconv.Atoi(strings.TrimSpace(on(t, target, "xl info free_memory")))
	must(t, err)
	room := int(mover.shown(t).Report.Balloon.Least/mib) - 15
	must(t, target.StartGuests(t.Context(), lab.Guest{Name: "ballast", MiB: free - room - 6, Work: lab.Steady(0)}))
	t.Cleanup(func() { _, _ = mover.try("host", "uncordon", source.Name) })
	mover.retry(t, "vm", "pin", "ballast")
	t.Logf("%s has %s MiB free", target.Name, strings.TrimSpace(on(t, target, "xl info free_memory")))

	on(t, target, ": >/run/kill-after")
	mover.run(t, "host", "drain", source.Name, "--no-wait")
	mover.awaitKill(t, target)
	mover.startAgent(t, target)
	eventually(t, "the drain", func() error {
		return expect(len(guests(t, source)) == 0 && len(mover.status(t).Migrations) == 0, "%s", mover.run(t, "host", "show", source.Name))
	})
	mover.home = target
	t.Logf("after the drain %s holds %d of %d MiB, and %s %d of %d", mover.name, mover.holds(t, target), mover.mib, resident.name, resident.holds(t, target), resident.mib)

	must(t, mover.agents[target].Stop(t.Context(), "KILL"))
	t.Log(on(t, target, "xl destroy ballast && vcsched agent release"))
	for _, g := range []*hogger{mover, resident} {
		g.awaitFullSize(t)
		g.expectNoKills(t)
		expectOneLife(t, g.Lab, g.name)
	}
	mover.startAgent(t, target)
}

func (c *cluster) awaitKill(t *testing.T, h *lab.Host) {
	t.Helper()
	eventually(t, "the agent of "+h.Name+" to be killed", func() error {
		_, err := h.Run(t.Context(), "! ls /run/kill-* && ! pgrep -x vcsched")
		return err
	})
}

// testGrowth has a guest grow from when it is shrunk for a slow move, until it uses nearly all of its size.
func testGrowth(t *testing.T, g *hogger) {
	g.useAThird(t)
	g.optIn(t)
	g.run(t, "set", "bandwidth=1MiB")
	defer g.run(t, "set", "bandwidth=0")
	var holds, available int
	g.lastLine("hog holds %d available %d", &holds, &available)
	id := g.beginMove(t)
	g.awaitCopying(t, id)
	shrunk, before := g.holds(t, g.home), len(g.console(g.home))
	must(t, expect(shrunk < g.mib*2/3, "the guest was not shrunk, and holds %d MiB", shrunk))
	g.hold(t, holds+available>>10-g.mib/10, float64(g.mib)/20, 0)
	type step struct{ mib, availableKiB, seconds float64 }
	var steps []step
	for line := range strings.Lines(g.console(g.home)[before:]) {
		var s step
		if n, _ := fmt.Sscanf(line, "hog holds %g available %g at %g", &s.mib, &s.availableKiB, &s.seconds); n == 3 {
			steps = append(steps, s)
		}
	}
	first, last := steps[0], steps[len(steps)-1]
	pace := 100 * (last.mib - first.mib) / float64(g.mib) / (last.seconds - first.seconds)
	t.Logf("from a size of %d MiB, its use grew by %.1f%% a second: %v", shrunk, pace, steps)
	if !(pace >= 4.5) {
		t.Error("it did not keep its pace")
	}
	g.endMove(t, id)
	g.awaitFullSize(t)
	g.expectNoKills(t)
	// A new agent forgets that the guest is to be left alone.
	must(t, g.agents[g.home].Stop(t.Context(), "TERM"))
	g.startAgent(t, g.home)
}

// testKills kills an agent at each step of a move that shrinks its guest.
func testKills(t *testing.T, g *hogger) {
	g.useAThird(t)
	for _, step := range []string{"BeforeShrinking", "AfterShrinking", "WhileCopying", "BeforeGrowing"} {
		t.Run(step, func(t *testing.T) {
			g.optIn(t)
			victim, trap := g.home, ": >/run/kill-before"
			switch step {
			case "AfterShrinking":
				trap = ": >/run/kill-after"
			case "WhileCopying":
				trap = ":"
			case "BeforeGrowing":
				victim = g.away()
			}
			on(t, victim, trap)
			id := g.beginMove(t)
			if step == "WhileCopying" {
				g.awaitCopying(t, id)
				must(t, g.agents[victim].Stop(t.Context(), "KILL"))
			}
			g.awaitKill(t, victim)
			t.Logf("with no agent on %s, it holds %d MiB there", victim.Name, g.holds(t, victim))
			g.startAgent(t, victim)
			g.endMove(t, id)
			g.awaitFullSize(t)
			g.expectNoKills(t)
			expectOneLife(t, g.Lab, g.name)
		})
	}
}
