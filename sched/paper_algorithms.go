package sched

import "fmt"

// The paper's other algorithms. But for Exact, they place new VMs, and move a VM
// that runs only to obey a drain or a rule. Where the paper takes jobs in an
// arbitrary order, they take them by name.
const (
	// GR is greedy: each VM goes to the least loaded host that has the memory.
	GR Algorithm = "gr"
	// SG is GR with the VMs sorted by falling memory.
	SG Algorithm = "sg"
	// GB is GR with backtracking, for up to 500,000 attempts.
	GB Algorithm = "gb"
	// SGB is SG with the backtracking of GB.
	SGB Algorithm = "sgb"
	// RRND rounds an optimal vertex of the relaxed program at random, from a fixed seed.
	RRND Algorithm = "rrnd"
	// RRNZ is RRND with a small chance for the hosts that the vertex does not use.
	RRNZ Algorithm = "rrnz"
	// Exact proves the optimum over all sequences of moves, or fails if the problem is too large for that.
	Exact Algorithm = "exact"
)

// paperPlacers lists the paper's algorithms other than MCB.
func paperPlacers() []namedPlacer {
	const attempts, epsilon = 500_000, 0.01
	return []namedPlacer{
		{GR, greedy{}.place},
		{SG, greedy{sorted: true}.place},
		{GB, greedy{attempts: attempts}.place},
		{SGB, greedy{sorted: true, attempts: attempts}.place},
		{RRND, randomRounding(0)},
		{RRNZ, randomRounding(epsilon)},
		{Exact, exact},
	}
}

func exact(l *layout) error {
	// A step looks at every host, so this is some seconds at any size.
	work := 800_000_000 / max(len(l.hosts), 4)
	l.placeNew()
	l.obeyRules()
	if l.solveExactly(work) || l.cancelled() || len(l.unplaced()) == 0 && reaches(l.lowestLevel(), l.levelBound()) {
		return nil
	}
	return fmt.Errorf("%s cannot prove an optimum for %s on %s within its limit of work; use %s, or a MILP solver",
		Exact, count(len(l.vms), "VM"), count(len(l.hosts), "host"), Auto)
}
