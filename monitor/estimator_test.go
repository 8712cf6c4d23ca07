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

// holdBack runs a program at half of its estimated need, with a probe every second. It returns
// the mean estimate, and the share of the time in which the program was thought to drop work.
func holdBack(p program) (need, drops float64) {
	e, random, start := NewEstimator(period), rand.New(rand.NewPCG(1, 1)), time.Unix(0, 0)
	var owed, ran float64
	const warmUp, length = 20_000, 80_000
	for ms, nextSample, steps := 0, 0, 0; ms < length; ms++ {
		known := e.Estimate()
		speed := max(known.Need/2, 0.02)
		if e.Probing() {
			speed = 1
		}
		owed = p(ms, owed)
		done := min(owed, speed)
		owed, ran = owed-done, ran+done
		if ms >= warmUp {
			need, drops = need+known.Need/(length-warmUp), drops+oneIf(known.Drops)/(length-warmUp)
		}
		if ms < nextSample {
			continue
		}
		nextSample, steps = ms+13+random.IntN(25), steps+1
		e.Sample(start.Add(time.Duration(ms)*time.Millisecond), []xenctl.VCPU{
			{Online: true, Blocked: done == 0, Running: done > random.Float64(), CPUTime: time.Duration(ran * 1e6)},
			{Online: true, Blocked: true},
			{},
		})
		if steps%10 == 0 {
			e.CloseWindow(Conditions{Limit: 2, WillProbe: true, Smoothing: time.Minute})
		}
		if steps%40 == 0 {
			e.StartProbe()
		}
	}
	return need, drops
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
		"thinks":        {thinking(10, 10), 0.5},
		"thinks longer": {thinking(5, 20), 0.2},
	} {
		if got, _ := holdBack(c.program); math.Abs(got-c.need) > 0.05 {
			t.Errorf("%s: the mean estimate is %.3f, want %v", name, got, c.need)
		}
	}
}

func TestOnlyAGuestWithoutAQueueIsTakenToDropWork(t *testing.T) {
	if _, drops := holdBack(onAClock(40, 100, 0)); drops < 0.9 {
		t.Errorf("one that drops work is known for that %.2f of the time", drops)
	}
	if need, drops := holdBack(onAClock(60, 100, 1000)); drops > 0.1 || need < 0.9 {
		t.Errorf("one that queues is taken to drop work %.2f of the time, and to need %.2f", drops, need)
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
				e.CloseWindow(Conditions{Limit: 2, Assured: rapid.Float64Range(0, 3).Draw(t, "assured"), Whole: rapid.Bool().Draw(t, "whole"), WillProbe: true, Smoothing: time.Minute})
			},
			"probe":     func(*rapid.T) { e.StartProbe() },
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
