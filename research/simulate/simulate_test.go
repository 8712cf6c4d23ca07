package simulate

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/research/trace"
	"github.com/vcsched/vcsched/sched"
)

func read(t *testing.T, text string) *trace.Trace {
	t.Helper()
	parsed, err := trace.Read("test", strings.NewReader(text), trace.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { parsed.Close() })
	return parsed
}

// table has VMs of 1 GiB with a need for every five minutes. A negative one is left out.
func table(t *testing.T, needs ...[]float64) *trace.Trace {
	var text strings.Builder
	text.WriteString("time,vm,cpu\n")
	for vm, series := range needs {
		for step, need := range series {
			if need >= 0 {
				fmt.Fprintf(&text, "%d,vm%d,%.4f\n", 300*step, vm, need)
			}
		}
	}
	return read(t, text.String())
}

func request(policies ...string) Request {
	return Request{Model: DefaultModel(), Load: 1, Policies: policies}
}

func onHosts(hosts int, cpu float64, policies ...string) Request {
	r := request(policies...)
	r.Hosts, r.HostCPU, r.HostMemory = []int{hosts}, []float64{cpu}, 64*units.GiB
	return r
}

func study(t *testing.T, tr *trace.Trace, r Request) *Study {
	t.Helper()
	s, err := Run(t.Context(), tr, r)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	if math.Abs(got-want) > 1e-4 {
		t.Errorf("%s is %.5f, want %.5f", what, got, want)
	}
}

// surge starts with vm0 alone and the others together, and then two of those need a host each.
func surge(t *testing.T) *trace.Trace {
	return table(t, []float64{2, 0, 0, 0}, []float64{1, 2, 2, 2}, []float64{1, 2, 2, 2})
}

func TestPoliciesSeeOnlyThePastAndPayForMoves(t *testing.T) {
	r := onHosts(2, 2, Static, Auto, Threshold)
	r.Bandwidth, r.MigrationCPU, r.Threshold, r.Settings.Smoothing = units.GiB/64, 0.5, 1, time.Second
	runs := study(t, surge(t), r).Runs
	near(t, "static", runs[0].MeanMinYield, 0.5)
	near(t, "an idle VM's yield", runs[0].VMYield.Max, 1)
	// One step unforeseen at 2/4, a migration of 64 s at 1.5/4, and the rest satisfied.
	for _, run := range runs[1:] {
		near(t, run.Policy, run.MeanMinYield, (300*0.5+64*0.375+536)/900)
		if run.Migrations != 1 || run.MigratedBytes != units.GiB {
			t.Errorf("%v", rows([]Result{run}))
		}
	}
}

func TestRepackIsFreeAndFollowsItsSlowAverage(t *testing.T) {
	needs := [][]float64{{2}, {1}, {1}}
	for range 20 {
		needs = [][]float64{append(needs[0], 0), append(needs[1], 2), append(needs[2], 2)}
	}
	// After n samples the averages are 2*0.9^n and 2-0.9^n, and vm0 is the smallest from n = 4.
	near(t, "repack", study(t, table(t, needs...), onHosts(2, 2, Repack)).MeanMinYield, (4*0.5+16)/20)
}

func TestVMsComeAndGo(t *testing.T) {
	s := study(t, table(t, []float64{1, 1, 1, 1, 1}, []float64{-1, 3, 3, -1, -1}), onHosts(1, 2, Static))
	near(t, "the mean", s.MeanMinYield, (1+0.5+1+1)/4)
	near(t, "the visitor's yield", s.VMYield.Min, 0.5)
}

// shifting has VMs whose level of need changes now and then, under noise.
func shifting(t *testing.T, seed uint64) *trace.Trace {
	random, needs := rand.New(rand.NewPCG(seed, 0)), make([][]float64, 60)
	for vm := range needs {
		level := random.ExpFloat64()
		for range 144 {
			if random.IntN(100) == 0 {
				level = random.ExpFloat64()
			}
			needs[vm] = append(needs[vm], min(0.3*level*(0.5+random.Float64()), 1.5))
		}
	}
	return table(t, needs...)
}

// One early move more or less changes a trace's share by a tenth, so the bar is on the sum of a few.
func TestAutoGainsMuchForFewBytes(t *testing.T) {
	var gain, repacksGain float64
	for seed := uint64(1); seed <= 4; seed++ {
		runs := study(t, shifting(t, seed), request(Auto, Static, Repack)).Runs
		auto, static, repack := runs[0], runs[1], runs[2]
		gain, repacksGain = gain+auto.MeanMinYield-static.MeanMinYield, repacksGain+repack.MeanMinYield-static.MeanMinYield
		if auto.MigratedBytes > repack.MigratedBytes/50 {
			t.Errorf("%v", rows(runs))
		}
	}
	if gain < 0.8*repacksGain || gain < 4*0.02 {
		t.Errorf("auto gains %.3f in all, and repack %.3f", gain, repacksGain)
	}
}

func TestAdviceAndReport(t *testing.T) {
	r := request(All)
	r.Advise = true
	s := study(t, shifting(t, 1), r)
	auto, static := s.Runs[0], s.Runs[1]
	r.Policies, r.Budgets, r.Advise = nil, []int64{s.Advice.Budget, 0}, false
	runs := study(t, shifting(t, 1), r).Runs
	if kept := (runs[0].MeanMinYield - static.MeanMinYield) / (auto.MeanMinYield - static.MeanMinYield); kept < enough {
		t.Errorf("the advised budget keeps %.2f of the gain", kept)
	}
	if runs[0].busiestWindow > s.Advice.Budget || runs[1].MeanMinYield != static.MeanMinYield {
		t.Errorf("budgets were not kept: %v", rows(runs))
	}

	var page strings.Builder
	if err := s.WriteReport(&page, "<script>"); err != nil {
		t.Fatal(err)
	}
	if text := page.String(); strings.Contains(text, "<script>") || strings.Contains(text, "NaN") || strings.Count(text, "<svg") != 4 {
		t.Errorf("bad report: %.2000s", text)
	}
}

func TestSlowMigrationsOutlastRoundsSafely(t *testing.T) {
	r := request(Auto, Threshold)
	r.Bandwidth, r.Rounds, r.HostMemory, r.Hosts = units.MiB, []time.Duration{2 * time.Minute, 17 * time.Minute}, 17*units.GiB, []int{4}
	for _, run := range study(t, shifting(t, 2), r).Runs {
		// Four hosts hold two migrations at a time, of 1,024 s each.
		if run.Migrations == 0 || run.Migrations > 2*(144*300/1024+1) {
			t.Errorf("%v", rows([]Result{run}))
		}
	}
}

func TestTooLittleMemory(t *testing.T) {
	r := onHosts(1, 2)
	r.HostMemory = units.GiB
	if _, err := Run(t.Context(), surge(t), r); !errors.Is(err, ErrNoRoom) {
		t.Errorf("got %v", err)
	}
}

// log has jobs of submit time, run time, tasks and estimate, for 4 processors.
func log(t *testing.T, jobs ...[4]int) *trace.Trace {
	text := "; MaxProcs: 4\n"
	for _, j := range jobs {
		text += fmt.Sprintf("1 %d 0 %d %d -1 -1 -1 %d -1 1 1 1 -1 -1 1 -1 -1\n", j[0], j[1], j[2], j[3])
	}
	return read(t, text)
}

func TestBatchSchedulers(t *testing.T) {
	// The third job fits before the second's reservation; the fourth would too, but asks for too long.
	runs := study(t, log(t, [4]int{0, 100, 2, 100}, [4]int{0, 100, 4, 100}, [4]int{0, 50, 1, 100}, [4]int{0, 50, 1, 101}), request(FCFS)).Runs
	near(t, "FCFS", runs[0].Stretch.Mean, (1+2+5+5)/4.0)
	near(t, "EASY", runs[1].Stretch.Mean, (1+2+1+5)/4.0)
}

func TestJobsShareHosts(t *testing.T) {
	jobs := log(t, [4]int{0, 1000, 4, 1000}, [4]int{0, 100, 4, 100})
	for _, run := range study(t, jobs, request(All)).Runs[:4] {
		near(t, run.Policy, run.Stretch.Mean, (1.1+2)/2)
		near(t, run.Policy, run.MeanMinYield, (200*0.5+900)/1100)
	}
	r := request()
	r.HostMemory = 2 * units.GiB
	near(t, "waiting for memory", study(t, jobs, r).Stretch.Max, 11)
}

func TestAutoSpreadsWhatEndingJobsLeaveLopsided(t *testing.T) {
	jobs := log(t, [4]int{0, 9000, 1, 9000}, [4]int{0, 100, 1, 100}, [4]int{0, 9000, 1, 9000})
	runs := study(t, jobs, onHosts(2, 1, Auto, Static)).Runs
	if runs[0].Migrations != 1 || runs[0].Stretch.Max > 1.1 || runs[1].Stretch.Max != 2 {
		t.Errorf("auto %+v, static %+v", runs[0].Stretch, runs[1].Stretch)
	}
}

func TestJobYieldsAreThePlanners(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := &sharing{world: newWorld(Setup{Cluster: Cluster{5, 2, units.TiB}, Budget: Unlimited}), tasks: map[int]*task{}}
		var ids []int
		for n := range 8 {
			j := &job{Job: trace.Job{Need: 0.1 + 0.9*random.Float64()}}
			for range 1 + random.IntN(4) {
				id := len(ids)
				s.tasks[id] = &task{guest{name: fmt.Sprint(id), job: fmt.Sprint(n), host: random.IntN(5)}, id, j}
				ids, j.tasks = append(ids, id), append(j.tasks, s.tasks[id])
			}
			s.running = append(s.running, j)
		}
		s.share()
		plan, err := sched.Evaluate(s.problem(ids, s, func(h history) float64 { return h.last }))
		if err != nil {
			t.Fatal(err)
		}
		for id, vm := range plan.VMs {
			near(t, fmt.Sprint("seed ", seed, ", task ", id), s.tasks[id].owner.yield, vm.Yield)
		}
	}
}

func TestAWarmupMovesNothingAndIsNotScored(t *testing.T) {
	usage, err := trace.Read("usage", strings.NewReader("time,a,b\n0,1,1\n600,1,1\n1200,1,1\n1800,0.9,0.2\n2400,0.9,0.2\n"), trace.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer usage.Close()
	request := Request{
		Model: DefaultModel(), Policies: []string{Xen, Static, Auto}, Hosts: []int{2}, HostCPU: []float64{1},
		Starts: map[string]int{"a": 1, "b": 1}, Warmup: 30 * time.Minute,
	}
	request.MigrationCPU, request.Bandwidth = 0, units.GiB/600
	study, err := Run(t.Context(), usage, request)
	if err != nil {
		t.Fatal(err)
	}
	// Xen leaves b whole, caps give both one yield, and auto's move takes the first half of the time that counts.
	for i, want := range []float64{0.8 / 0.9, 1 / 1.1, (1/1.1 + 1) / 2} {
		if run := study.Runs[i]; math.Abs(run.MeanMinYield-want)+math.Abs(run.VMYield.Min-want) > 0.001 {
			t.Errorf("%s has the yields %g and %g, want %g", run.Policy, run.MeanMinYield, run.VMYield.Min, want)
		}
	}
}
