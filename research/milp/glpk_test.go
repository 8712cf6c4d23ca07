//go:build glpk

package milp

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/research/experiment"
	"github.com/vcsched/vcsched/sched"
)

// tolerance covers GLPK's, which takes 0.00001 for a whole number.
const tolerance = 1e-4

var solutionLine = regexp.MustCompile(`(?m)^s (?:mip|bas) \d+ \d+ (\w)(?: \w)? (\S+)$`)

// glpk returns the optimum of the exported program, or 0 if it has no solution.
func glpk(t *testing.T, p sched.Problem) float64 {
	t.Helper()
	var program bytes.Buffer
	if err := Write(&program, p); err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "program"), program.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	glpsol := exec.CommandContext(t.Context(), "glpsol", "--lp", "program", "--write", "solution", "--tmlim", "120")
	glpsol.Dir = dir
	log, err := glpsol.CombinedOutput()
	if err != nil {
		t.Fatalf("glpsol (Debian: glpk-utils): %v\n%s", err, log)
	}
	solution, err := os.ReadFile(filepath.Join(dir, "solution"))
	match := solutionLine.FindSubmatch(solution)
	if err != nil || match == nil || bytes.Contains(log, []byte("TIME LIMIT")) {
		t.Fatalf("glpsol did not finish: %v\n%s", err, log)
	}
	optimum, err := strconv.ParseFloat(string(match[2]), 64)
	if err != nil {
		t.Fatal(err)
	}
	return optimum
}

// exact returns the program's Y for exact's plan, or 0 if that breaks a rule or there is none.
func exact(t *testing.T, p sched.Problem) float64 {
	t.Helper()
	plan, err := sched.Solve(t.Context(), p, sched.Exact)
	if _, none := errors.AsType[*sched.NoPlacementError](err); none || len(plan.Stuck) > 0 {
		return 0
	} else if err != nil {
		t.Fatal(err)
	}
	level, satisfied := math.Inf(1), 1.0
	for i, priority := range (&program{Problem: p}).priorities() {
		satisfied = max(satisfied, 1/priority)
		if plan.VMs[i].Yield < 1-1e-9 {
			level = min(level, plan.VMs[i].Yield/priority)
		}
	}
	return min(level, satisfied)
}

func describe(p sched.Problem) string {
	var text strings.Builder
	_ = problemfile.WriteYAML(&text, p)
	return text.String()
}

func mustAgree(t *testing.T, problems []sched.Problem) {
	t.Parallel()
	constrained := 0
	for _, p := range problems {
		ours, theirs := exact(t, p), glpk(t, p)
		if math.Abs(ours-theirs) > tolerance {
			t.Errorf("exact reaches %v and GLPK %v on\n%s", ours, theirs, describe(p))
		}
		if ours > 0 && ours < 1 {
			constrained++
		}
	}
	t.Logf("%d problems, %d with an optimum between 0 and 1", len(problems), constrained)
	if constrained < len(problems)/4 {
		t.Error("too few problems are hard enough to tell")
	}
}

func smallSet(parallel bool) (problems []sched.Problem) {
	for _, instance := range (experiment.Set{Hosts: 4, Tasks: []int{6, 8}, Parallel: parallel, Instances: 1}).All() {
		problems = append(problems, instance.Problem(1))
	}
	return problems
}

func TestThePapersSmallProblems(t *testing.T) { mustAgree(t, smallSet(false)) }

func TestParallelJobs(t *testing.T) { mustAgree(t, smallSet(true)) }

// running makes problems on mixed hosts, each of which could hold every VM. The
// order of the moves, which the program leaves out, then cannot matter.
func running(change func(*rand.Rand, *sched.Problem)) (problems []sched.Problem) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 60 {
		p := sched.Problem{Sharing: sched.SharingEqual, Budget: new(sched.Bytes(random.IntN(20)) << 30)}
		for j := range 3 {
			p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint("h", j), CPU: sched.Cores(1 + random.IntN(3)), Memory: 64 << 30})
		}
		for i := range 7 {
			p.VMs = append(p.VMs, sched.VM{
				Name: fmt.Sprint("v", i), Need: sched.Cores(1+random.IntN(200)) / 100, Memory: sched.Bytes(1+random.IntN(8)) << 30,
				Host: []string{"", "h0", "h0", "h1", "h2"}[random.IntN(5)], Job: []string{"", "", "a", "b"}[random.IntN(4)],
			})
		}
		change(random, &p)
		problems = append(problems, p)
	}
	return problems
}

func TestBudgetsAndRules(t *testing.T) {
	for name, change := range map[string]func(*rand.Rand, *sched.Problem){
		"budget":    func(*rand.Rand, *sched.Problem) {},
		"max_moves": func(r *rand.Rand, p *sched.Problem) { p.Budget, p.MaxMoves = nil, new(r.IntN(3)) },
		"move_cost": func(_ *rand.Rand, p *sched.Problem) { p.VMs[0].MoveCost, p.VMs[1].MoveCost = 1<<20, 12<<30 },
		"state":     func(r *rand.Rand, p *sched.Problem) { p.Hosts[1].State = sched.HostState(1 + r.IntN(3)) },
		"pinned":    func(_ *rand.Rand, p *sched.Problem) { p.VMs[0].Pinned, p.VMs[1].Pinned = true, true },
		"hosts": func(_ *rand.Rand, p *sched.Problem) {
			p.VMs[0].Allowed, p.VMs[1].Avoid = []string{"h0", "h1"}, []string{"h2"}
		},
		"apart": func(_ *rand.Rand, p *sched.Problem) {
			p.VMs[0].Apart, p.VMs[1].Apart, p.VMs[1].Host = []string{"g"}, []string{"g"}, ""
		},
		"together": func(_ *rand.Rand, p *sched.Problem) {
			p.VMs[0].Together, p.VMs[1].Together, p.VMs[1].Host = "g", "g", p.VMs[0].Host
		},
		"priority":  func(_ *rand.Rand, p *sched.Problem) { p.VMs[0].Priority, p.VMs[1].Priority = 2, 0.5 },
		"guarantee": func(_ *rand.Rand, p *sched.Problem) { p.VMs[0].Guarantee, p.VMs[1].Guarantee = 0.5, 0.4 },
	} {
		t.Run(name, func(t *testing.T) { mustAgree(t, running(change)) })
	}
}

// Two full hosts cannot swap VMs, though the program can.
func TestTheProgramIgnoresTheOrderOfMoves(t *testing.T) {
	p := sched.Problem{
		Hosts: []sched.Host{{Name: "fast", CPU: 2, Memory: 1 << 30}, {Name: "slow", CPU: 1, Memory: 1 << 30}},
		VMs:   []sched.VM{{Name: "busy", Need: 2, Memory: 1 << 30, Host: "slow"}, {Name: "calm", Need: 1, Memory: 1 << 30, Host: "fast"}},
	}
	if ours, theirs := exact(t, p), glpk(t, p); ours != 0.5 || theirs != 1 {
		t.Errorf("exact reaches %v and GLPK %v, want 0.5 and 1", ours, theirs)
	}
}

func TestOddProblemsAreValidPrograms(t *testing.T) {
	host := sched.Host{Name: "\nEnd\n\\ é" + strings.Repeat("😀", 200), CPU: 1}
	for _, p := range []sched.Problem{{}, {Hosts: []sched.Host{host}, VMs: []sched.VM{{Name: "idle", Apart: []string{"g", "g"}}}}} {
		if got := glpk(t, p); got != 1 {
			t.Errorf("GLPK reaches %v on\n%s", got, describe(p))
		}
	}
}

func TestZones(t *testing.T) {
	mustAgree(t, running(func(random *rand.Rand, p *sched.Problem) {
		p.Hosts[0].Zone, p.Hosts[1].Zone, p.Budget = "east", "east", nil
		// A new VM never has to wait for its rival to change zones, so order cannot matter.
		p.VMs[0].ApartZones, p.VMs[1].ApartZones, p.VMs[random.IntN(2)].Host = []string{"z"}, []string{"z"}, ""
	}))
}
