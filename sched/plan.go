package sched

// Plan says where each VM runs, what CPU it gets, and the moves that lead there.
type Plan struct {
	MinYield float64
	// AvgYield counts each job once.
	AvgYield float64
	// Bound is a minimum yield that no placement can pass.
	Bound float64
	// BudgetBound is one that no plan can pass within the budget, the limit on moves
	// and the pins. It is at most Bound.
	BudgetBound   float64
	MigratedBytes Bytes
	// VMs is in the order of the problem's VMs.
	VMs []Allocation
	// Migrations run in this order. Each fits its target's memory at its turn.
	// New VMs start after them.
	Migrations []Migration
	// Reason says why the plan moves what it moves, or nothing. It puts Why into
	// words, and Obstacle, which is what keeps a plan with no moves from helping.
	Reason        string
	Why, Obstacle Reason
	// Stuck lists the VMs that a drain or a rule wants moved, but that stay,
	// and those whose host cannot meet their guarantee.
	Stuck []Stuck
	// Unplaced lists the VMs that Admit leaves without a host. They count towards no yield.
	Unplaced []Stuck
	// Shrinks lists the VMs that must have less than their Memory. The plan holds at these sizes from its start.
	Shrinks []Shrink
}

// Shrink is a VM that gives up memory to make room.
type Shrink struct {
	VM     string
	Memory Bytes
	// Reason puts Why into words.
	Reason string
	Why    Reason
}

// Allocation is one VM's host and share of CPU.
type Allocation struct {
	Name  string
	Host  string
	CPU   Cores
	Yield float64
}

// Migration is one live move.
type Migration struct {
	VM    string
	From  string
	To    string
	Bytes Bytes
	// Reason puts Why into words.
	Reason string
	Why    Reason
}

// Stuck is a VM that should move and cannot.
type Stuck struct {
	VM string
	// Reason puts into words Why it should move and the Obstacle. Either may be zero.
	Reason        string
	Why, Obstacle Reason
}
