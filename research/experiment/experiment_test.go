package experiment

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

func TestSetsHaveThePapersSizes(t *testing.T) {
	for n, want := range []int{1440, 10800, 10800} {
		if set := Sets()[n]; len(set.All()) != want {
			t.Errorf("%s has %d instances, want %d", set.Name, len(set.All()), want)
		}
	}
}

func TestProblemsFollowTheirSpecAndSeed(t *testing.T) {
	instance := Instance{Spec: Spec{Hosts: 640, Tasks: 5000, Slack: 0.3, CPUVariation: 0.25, MemoryVariation: 0.25}}
	p := instance.Problem(1)
	var need, squares, memory float64
	for _, vm := range p.VMs {
		need, squares = need+float64(vm.Need)/5000, squares+math.Pow(float64(vm.Need)-0.5, 2)/5000
		memory += float64(vm.Memory) / float64(p.Hosts[0].Memory) / 640
	}
	if math.Abs(need-0.5) > 0.01 || math.Abs(math.Sqrt(squares)/need-0.25) > 0.01 || math.Abs(1-memory-0.3) > 0.01 {
		t.Errorf("mean need %v, deviation %v, slack %v", need, math.Sqrt(squares), 1-memory)
	}
	if !reflect.DeepEqual(p, instance.Problem(1)) || reflect.DeepEqual(p, instance.Problem(2)) {
		t.Error("the seed does not decide the problem")
	}
}

func TestJobSizes(t *testing.T) {
	const draws = 20000
	random := rand.New(rand.NewPCG(1, 2))
	var serial, powers float64
	for range draws {
		switch size := jobSize(random); {
		case size < 1 || size > 64:
			t.Fatalf("a job of %d tasks", size)
		case size == 1:
			serial++
		case size&(size-1) == 0:
			powers++
		}
	}
	if math.Abs(serial/draws-0.244) > 0.01 || powers/draws < 0.576 {
		t.Errorf("%v are serial, and %v powers of two", serial/draws, powers/draws)
	}
}

func TestMeansLeaveOutFailures(t *testing.T) {
	trial := func(mcb1, mcb8 float64) Trial {
		return Trial{Outcomes: map[sched.Algorithm]Outcome{
			sched.MCB1: {Solved: mcb1 > 0, MinYield: mcb1}, sched.MCB8: {Solved: true, MinYield: mcb8},
		}}
	}
	r := Results{Set: Set{Algorithms: []sched.Algorithm{sched.MCB1, sched.MCB8}}, Trials: []Trial{trial(0.5, 1), trial(1, 1), trial(0, 1), trial(0, 1)}}
	if got := r.Summaries()[0]; got != (Summary{Algorithm: sched.MCB1, Instances: 4, Failures: 2, FailureRate: 0.5, MinYield: 0.75}) {
		t.Errorf("got %+v", got)
	}
	if got := r.Degradations()[0]; got != (Degradation{sched.MCB1, 25, 50, 1, 1}) {
		t.Errorf("got %+v", got)
	}
}

func TestCancellingKeepsTheFinishedTrials(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	results, err := Run(ctx, Sets()[0], 1, func(done, _ int) {
		if done == 3 {
			cancel()
		}
	})
	if n := len(results.Trials); !errors.Is(err, context.Canceled) || n < 3 || n == 1440 {
		t.Errorf("%d trials, %v", n, err)
	}
}

func runSet(t *testing.T, set Set) (Results, map[sched.Algorithm]Summary) {
	results, err := Run(t.Context(), set, 1, func(int, int) {})
	if err != nil {
		t.Fatal(err)
	}
	summaries := map[sched.Algorithm]Summary{}
	for _, s := range results.Summaries() {
		summaries[s.Algorithm] = s
	}
	return results, summaries
}

func checkClaims(t *testing.T, summaries map[sched.Algorithm]Summary, claims map[string]bool) {
	for claim, holds := range claims {
		if !holds {
			t.Errorf("the paper finds that %s, but: %+v", claim, summaries)
		}
	}
}

func TestPaperSmallProblems(t *testing.T) {
	set := Sets()[0]
	set.Instances = 2
	results, s := runSet(t, set)
	exact, mcb8, sg, d := s[sched.Exact], s[sched.MCB8], s[sched.SG], results.Degradations()
	checkClaims(t, s, map[string]bool{
		"descending orders beat ascending ones": max(d[4].Mean, d[5].Mean, d[6].Mean, d[7].Mean) < min(d[0].Mean, d[1].Mean, d[2].Mean, d[3].Mean),
		"MCB8 is the best of its family":        d[7].Mean < min(d[4].Mean, d[5].Mean, d[6].Mean),
		"the optimum is about 2% above MCB8":    math.Abs(exact.MinYield/mcb8.MinYield-1.02) < 0.015,
		"the bound is about 4% above it":        math.Abs(s[Bound].MinYield/exact.MinYield-1.04) < 0.02,
		"greedy is behind MCB8":                 sg.MinYield < mcb8.MinYield,
		"rounding is behind greedy":             max(s[sched.RRND].MinYield, s[sched.RRNZ].MinYield) < sg.MinYield,
		"RRND fails most":                       s[sched.RRND].Failures > max(s[sched.GR].Failures, s[sched.RRNZ].Failures),
		"GB and SGB solve all that is feasible": s[sched.GB].Failures == exact.Failures && s[sched.SGB].Failures == exact.Failures,
	})
}

func TestPaperLargeAndParallelProblems(t *testing.T) {
	for _, set := range Sets()[1:] {
		set.Instances, set.Tasks, set.Algorithms = 1, []int{250}, []sched.Algorithm{sched.MCB8, sched.SG}
		results, s := runSet(t, set)
		roomy := slices.DeleteFunc(results.Trials, func(trial Trial) bool { return trial.Slack <= 0.3 })
		checkClaims(t, s, map[string]bool{
			"MCB8 nears the bound above slack 0.3": summarize(sched.MCB8, roomy).MinYield > 0.95*summarize(Bound, roomy).MinYield,
			"SG has the lower minimum yield":       s[sched.SG].MinYield < 0.95*s[sched.MCB8].MinYield,
			"SG has the higher average":            s[sched.SG].AvgYield > s[sched.MCB8].AvgYield,
		})
	}
}
