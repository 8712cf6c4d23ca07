package faultsim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// Most faults are short. Some that silence a host outlast fence_after.
const longestFault, longestOutage = 50 * time.Second, 2 * time.Minute

// fault strikes a host, or it and another, and returns what mends the damage.
type fault struct {
	name   string
	weight int
	long   bool
	strike func(h, other *host, d *dice) (mend func())
}

func raise(counter *atomic.Int32) func() {
	counter.Add(1)
	return func() { counter.Add(-1) }
}

func bothWays(a, b string) []link { return []link{{a, b}, {b, a}} }

var faults = []fault{
	{"agent crash", 6, false, func(h, _ *host, _ *dice) func() { return h.crashAgent() }},
	{"agent stop", 2, true, func(h, _ *host, _ *dice) func() { return h.stopAgent() }},
	{"both agents crash", 1, false, func(h, other *host, _ *dice) func() {
		first, second := h.crashAgent(), other.crashAgent()
		return func() { first(); second() }
	}},
	{"records lost", 1, false, func(h, _ *host, _ *dice) func() { return h.loseRecords() }},
	{"power cut", 1, true, func(h, _ *host, _ *dice) func() { return h.powerOff() }},
	{"full disk", 2, false, func(h, _ *host, _ *dice) func() { return raise(&h.diskFull) }},
	{"xl hangs", 2, false, func(h, _ *host, _ *dice) func() { return raise(&h.xlHung) }},
	{"sampling hangs", 1, true, func(h, _ *host, _ *dice) func() { return raise(&h.xenHung) }},
	{"clock jump", 1, false, func(h, _ *host, d *dice) func() {
		h.skew.Add(int64(d.upTo(48*time.Hour) - 12*time.Hour))
		return func() {}
	}},
	{"link cut", 4, false, func(h, other *host, _ *dice) func() { return h.network.cut(bothWays(h.name, other.name)...) }},
	{"link cut one way", 3, false, func(h, other *host, _ *dice) func() { return h.network.cut(link{h.name, other.name}) }},
	{"host cut off from the controllers", 3, true, func(h, _ *host, d *dice) func() {
		var links []link
		from, to := d.below(2), 1+d.below(2)
		for _, c := range h.controllers {
			links = append(links, bothWays(h.name, c.name)[min(from, to-1):to]...)
		}
		return h.network.cut(links...)
	}},
	{"leader crash", 3, false, func(h, _ *host, _ *dice) func() { return h.likelyLeader().crash() }},
	{"controller crash", 1, false, func(h, _ *host, d *dice) func() { return pick(d, h.controllers).crash() }},
	{"leader cut off from the controllers", 2, false, func(h, _ *host, d *dice) func() {
		var links []link
		leader, ways := h.likelyLeader(), 1+d.below(2)
		for _, c := range h.controllers {
			links = append(links, bothWays(c.name, leader.name)[:ways]...)
		}
		return h.network.cut(links...)
	}},
}

func (w *world) likelyLeader() *controllerNode {
	if c, _ := w.leader(); c != nil {
		return c
	}
	return w.controllers[0]
}

func (w *world) pickFault(d *dice) fault {
	from := faults
	if w.quirky {
		from = slices.Concat(faults, quirkyFaults)
	}
	if w.stacked {
		from = slices.Concat(from, stackFaults)
	}
	for {
		if f := pick(d, from); d.below(6) < f.weight {
			return f
		}
	}
}

// inflict strikes now, and mends after a while or when the storm ends.
func (w *world) inflict(f fault, h, other *host, d *dice) {
	lasts := d.upTo(longestFault)
	if f.long && d.chance(0.5) {
		lasts = longestOutage - lasts
	}
	w.tell("FAULT %s (%s, %s) for %.1fs", f.name, h.name, other.name, lasts.Seconds())
	w.count("faults")
	mend := f.strike(h, other, d)
	w.tasks.Go(func() {
		wait.Sleep(w.storm, lasts)
		mend()
	})
}

// makeTrouble inflicts faults at random times.
func (w *world) makeTrouble(script *dice) {
	gap := pick(script, []time.Duration{30 * time.Second, time.Minute, 3 * time.Minute})
	for wait.Sleep(w.storm, script.upTo(gap)) {
		i, offset := script.below(len(w.hosts)), 1+script.below(len(w.hosts)-1)
		w.inflict(w.pickFault(script), w.hosts[i], w.hosts[(i+offset)%len(w.hosts)], script)
	}
}

const guestBuilt = "an order has built a guest"

// point names a step of xl, or the moment that an agent hears of a phase.
func point[T sim.Step | pb.Phase](step T) string { return fmt.Sprint(step) }

// points are the places where a trap can spring.
var points = []string{
	point(pb.Phase_PHASE_PREPARING), point(pb.Phase_PHASE_COPYING), point(sim.ReceiverBuilt), point(sim.SenderCopying),
	point(sim.SenderSuspended), point(sim.ReceiverFilled), point(sim.SenderRenamed), point(sim.SenderPermitted),
	point(sim.ReceiverAsking), point(sim.ReceiverReleased), point(sim.ReceiverRenamed), point(sim.ReceiverStarted),
	point(sim.SenderConfirmed), point(pb.Phase_PHASE_UNKNOWN), point(pb.Phase_PHASE_FINISHING),
	point(pb.Phase_PHASE_ROLLING_BACK), guestBuilt, guestResized,
}

// trap may inflict a fault on either end at a point of a migration. Its error is for xl.
func (w *world) trap(at string, source, target *host) error {
	if snare := w.snare.Load(); snare != nil {
		(*snare)(at, target)
	}
	rate := w.trapRate
	if at == point(pb.Phase_PHASE_PREPARING) || at == point(pb.Phase_PHASE_COPYING) {
		rate /= 2 // both ends pass these
	}
	d := w.diceOf("traps", at, source.name, target.name)
	if !w.happens(d, rate) {
		return nil
	}
	w.count("faults at: " + at)
	w.tell("TRAP at %s, from %s to %s", at, source.name, target.name)
	if inXL := strings.HasPrefix(at, "sender") || strings.HasPrefix(at, "receiver"); inXL && d.chance(0.35) {
		err := pick(d, []error{sim.ErrKilled, sim.ErrKilled, errors.New("xl failed")})
		w.tell("FAULT %v", err)
		w.count("faults")
		return err
	}
	if d.chance(0.5) {
		source, target = target, source
	}
	w.inflict(w.pickFault(d), source, target, d)
	return nil
}
