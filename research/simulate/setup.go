// Package simulate replays workload traces in virtual time, through the
// controller's policy and planner and through the rivals that it is judged against.
//
// A [Request] names a sweep of runs, each with one [Setup], and [Run] returns
// them as a study. A run's world holds the hosts and the migrations in flight.
// Its population is the VMs of a trace or the tasks of a log of jobs. Time jumps
// from one sample, round or landing to the next. Policies see only a VM's history,
// never the need that is to come, and the score is the minimum yield over time.
package simulate

import (
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/internal/decide/power"
	"github.com/vcsched/vcsched/internal/format/units"
)

// The policies that are built in, beside the names of sched.Algorithms. The last two are for traces of jobs only.
const (
	Auto = "auto"
	// Xen neither caps nor moves, and Static only caps.
	Xen       = "xen"
	Static    = "static"
	Repack    = "repack"
	Threshold = "threshold"
	// Watermarks switches hosts off and on by their load alone. It needs Model.Power.
	Watermarks = "watermarks"
	FCFS       = "fcfs"
	EASY       = "easy"
)

// Unlimited is a budget without a limit.
const Unlimited = -1

// Cluster is a set of hosts of one size, by what their guests may use.
type Cluster struct {
	Hosts  int     `json:"hosts"`
	CPU    float64 `json:"host_cpu"`
	Memory int64   `json:"host_memory"`
}

func (c Cluster) cores() int { return int(float64(c.Hosts)*c.CPU + 1e-9) }

// Model is what all the runs of a sweep assume.
type Model struct {
	// Settings tune the controller's policy, under which Auto and the other algorithms run.
	Settings policy.Settings
	// BudgetWindow is the time in which the budget may be spent.
	BudgetWindow time.Duration
	// Threshold is the load, as a share of a host's CPU, above which that policy moves a VM.
	Threshold float64
	// Bandwidth is a migration's speed in bytes a second, and MigrationCPU the cores that it takes at each end.
	Bandwidth    int64
	MigrationCPU float64
	// VMMemory stands in where the trace gives none.
	VMMemory int64
	// Power lets Auto switch hosts off once they have been spare for StandbyAfter. They take BootTime to wake.
	Power                  bool
	StandbyAfter, BootTime time.Duration
}

// DefaultModel has the controller's settings, and a 10 Gbit/s network on which one core drives a migration.
func DefaultModel() Model {
	return Model{
		Settings: policy.Defaults(), BudgetWindow: time.Hour, Threshold: 0.9,
		Bandwidth: 512 * units.MiB, MigrationCPU: 1, VMMemory: units.GiB,
		StandbyAfter: power.DefaultAfter, BootTime: power.UsualBootTime,
	}
}

// Setup describes one run.
type Setup struct {
	Model
	Cluster
	Policy string
	// Budget is B, in bytes, or Unlimited. The rival policies have none.
	Budget int64
	Round  time.Duration

	// own is a pointer so that setups compare.
	own *own
}

// speeds gives the hosts theirs in turn. With none, all have the speed 1.
type speeds []float64

func (s speeds) of(host int) float64 {
	if len(s) == 0 {
		return 1
	}
	return s[host%len(s)]
}

// mean is that of the first hosts.
func (s speeds) mean(hosts int) (sum float64) {
	for h := range hosts {
		sum += s.of(h)
	}
	return sum / float64(hosts)
}

func (s speeds) fastest() float64 {
	if len(s) == 0 {
		return 1
	}
	return slices.Max(s)
}
