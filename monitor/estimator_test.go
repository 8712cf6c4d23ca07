package monitor

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vcsched/vcsched/internal/property"
	"github.com/vcsched/vcsched/xenctl"
)

const period = 25 * time.Millisecond

// program is one vCPU's behaviour, a millisecond at a time. It is given the
// milliseconds of work still to do, and returns the new amount. These are
// modelled more finely, and otherwise, than the simulated host's guests.
type program func(now int, owed float64) float64

// onAClock gets work every so often, and keeps at most backlog of what is undone.
func onAClock(work float64, every int, backlog float64) program {
	return func(now int, owed float64) float64 {
		if now%every == 0 {
			return min(owed, backlog) + work
		}
		return owed
	}
}

// thinking sleeps for a fixed time after each piece of work, so it never looks starved for long.
func thinking(work float64, sleep int) program {
	slept := 0
	return func(_ int, owed float64) float64 {
		if owed > 0 {
			return owed
		}
		if slept++; slept <= sleep {
			return 0
		}
		slept = 0
		return work
	}
}

// meanNeed runs a program at half of its estimated need, with every probe that is asked for.
func meanNeed(p program) float64 {
	e, random, start := NewEstimator(period), rand.New(rand.NewPCG(1, 1)), time.Unix(0, 0)
	var owed, ran, sum float64
	const warmUp, length = 20_000, 80_000
	for ms, nextSample, steps := 0, 0, 0; ms < length; ms++ {
		speed := max(e.Estimate().Need/2, 0.02)
		if e.Probing() {
			speed = 1
		}
		owed = p(ms, owed)
		done := min(owed, speed)
		owed, ran = owed-done, ran+done
		if ms >= warmUp {
			sum += e.Estimate().Need
		}
		if ms < nextSample {
			continue
		}
		nextSample, steps = ms+13+random.IntN(25), steps+1
		now := start.Add(time.Duration(ms) * time.Millisecond)
		e.Sample(now, []xenctl.VCPU{
			{Online: true, Blocked: done == 0, Running: done > random.Float64(), CPUTime: time.Duration(ran * 1e6)},
			{Online: true, Blocked: true},
			{},
		})
		if steps%10 == 0 {
			e.CloseWindow(Conditions{Limit: 2, Crowded: true, CanProbe: true, Smoothing: time.Minute})
		}
		if request, wanted := e.NextProbe(); wanted && !request.Due.After(now) {
			e.StartProbe(now, oneIf(request.Deep))
		}
	}
	return sum / (length - warmUp)
}

func TestFindsTheNeedOfAGuestThatIsHeldBack(t *testing.T) {
	for name, c := range map[string]struct {
		program program
		need    float64
	}{
		"idle":          {onAClock(0.1, 100, 0), 0},
		"small lumps":   {onAClock(3, 10, 0), 0.3},
		"large lumps":   {onAClock(100, 170, 0), 0.59},
		"nearly busy":   {onAClock(90, 100, 0), 0.9},
		"busy":          {onAClock(100, 100, 100), 1},
		"backlog":       {onAClock(40, 100, 1000), 0.4},
		"thinks":        {thinking(10, 10), 0.5},
		"thinks longer": {thinking(5, 20), 0.2},
	} {
		if got := meanNeed(c.program); math.Abs(got-c.need) > 0.05 {
			t.Errorf("%s: the mean estimate is %.3f, want %v", name, got, c.need)
		}
	}
}

func TestAProbeThatCouldNotShowAQueueIsTrustedOnlyBriefly(t *testing.T) {
	for missedBefore, trusted := range map[float64]bool{0.05: false, 1: true} {
		e := NewEstimator(period)
		e.estimate.Threads, e.backlog.missed = 1, missedBefore
		e.learnBacklog(0, true)
		if !e.Drops() {
			t.Errorf("having missed %v core-seconds and caught up at once, it is taken to queue", missedBefore)
		}
		if e.backlog.missed = 1; e.Drops() != trusted {
			t.Errorf("having missed %v core-seconds before its probe and 1 since, Drops is %t", missedBefore, e.Drops())
		}
	}
}

func TestEstimateStaysInRangeWhateverTheSamples(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		e, now := NewEstimator(period), time.Unix(0, 0)
		vcpu := rapid.Custom(func(t *rapid.T) xenctl.VCPU {
			return xenctl.VCPU{
				Online: rapid.Bool().Draw(t, "online"), Blocked: rapid.Bool().Draw(t, "blocked"),
				CPUTime: time.Duration(rapid.Int64Range(0, 1e9).Draw(t, "time")),
			}
		})
		t.Repeat(map[string]func(*rapid.T){
			"sample": func(t *rapid.T) {
				now = now.Add(time.Duration(rapid.Int64Range(0, 1e9).Draw(t, "pause")))
				e.Sample(now, rapid.SliceOfN(vcpu, 0, 2).Draw(t, "vcpus"))
			},
			"close": func(t *rapid.T) {
				e.CloseWindow(Conditions{Limit: 2, Crowded: rapid.Bool().Draw(t, "crowded"), CanProbe: true, Smoothing: time.Minute})
			},
			"probe":     func(*rapid.T) { e.StartProbe(now, 0) },
			"interrupt": func(*rapid.T) { e.Interrupt() },
			"": func(t *rapid.T) {
				got := e.Estimate()
				for _, figure := range []float64{got.Need / 2, got.Smoothed.Mean / 2, got.Smoothed.Deviation(), got.Confidence, got.Starvation} {
					if !(figure >= 0 && figure <= 1+1e-9) {
						t.Fatalf("%+v", got)
					}
				}
			},
		})
	})
}

func TestADomainWithoutVCPUsYetAddsOnlyTheTimeWatched(t *testing.T) {
	e, start := NewEstimator(period), time.Unix(0, 0)
	e.Sample(start, nil)
	e.Sample(start.Add(period), nil)
	e.CloseWindow(Conditions{Limit: 1, Smoothing: time.Minute})
	if span := e.Estimate().Smoothed.Span; span != period {
		t.Errorf("the smoothed need stands for %v, want %v", span, period)
	}
}
