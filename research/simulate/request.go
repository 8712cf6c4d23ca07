package simulate

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// All stands for every policy that migrates VMs or could.
const All = "all"

// ErrNoRoom marks the error of a cluster that lacks the memory or the cores for its trace.
var ErrNoRoom = errors.New("the cluster is too small")

// Request asks for a run for each combination of its lists. An empty list leaves the choice to Run.
type Request struct {
	Model
	// Policies has names of policies, and of algorithms to run under the controller's policy.
	Policies []string
	// OwnAlgorithms and OwnPolicies add to the names that it may have. Each run makes a policy for itself.
	OwnAlgorithms sched.Placers
	OwnPolicies   map[string]func() Policy
	// Starts gives VMs of a trace their first host, counted from 0. The others start where the planner puts them.
	Starts map[string]int
	// Warmup is the time at the start of a trace of VMs in which the controller only watches, and nothing is scored.
	Warmup time.Duration

	Hosts      []int
	HostCPU    []float64
	HostMemory int64
	// HostSpeeds go to the hosts in turn, and start again when they run out. With none, all have the speed 1.
	HostSpeeds []float64
	// Load is the mean need as a share of the CPU of a cluster that Run sizes. Zero is 1.
	Load    float64
	Budgets []int64
	Rounds  []time.Duration
	// Of a trace of jobs, SkipJobs are passed over and then Jobs are run, or all if that is zero.
	SkipJobs, Jobs int
	// Advise asks for advice on B, for the first cluster and round.
	Advise bool
	// Progress may be nil. It is called by one goroutine at a time.
	Progress func(done, total int)
}

// Check returns an error that names the flag of a value that is out of range.
func (r Request) Check() error {
	names := r.PolicyNames()
	for i, name := range names {
		if slices.Contains(names[:i], name) {
			return fmt.Errorf("two algorithms or policies are named %q; rename yours", name)
		}
	}
	for _, name := range r.Policies {
		if !slices.Contains(names, name) {
			return fmt.Errorf("unknown policy or algorithm %q: %s", name, suggest.Hint(name, names))
		}
	}
	switch {
	case !r.Power && slices.Contains(r.Policies, Watermarks):
		return errors.New("the policy watermarks switches hosts off, so it needs --power")
	case r.Power && r.Advise:
		return errors.New("--advise does not go with --power; try budgets with --budget, which takes a list")
	}
	const month = 31 * 24 * time.Hour
	for _, err := range []error{
		within("hosts", 1, maxHosts, r.Hosts...),
		within("host-cpu", 0.01, 10_000, r.HostCPU...),
		within("host-speed", sched.MinSpeed, sched.MaxSpeed, r.HostSpeeds...),
		within("load", 0.01, 100, r.Load),
		within("round", 100*time.Millisecond, month, r.Rounds...),
		within("budget-window", time.Second, month, r.BudgetWindow),
		within("migration-cpu", 0, 100, r.MigrationCPU),
		within("threshold", 0.01, 10, r.Threshold),
		within("smoothing", time.Second, month, r.Settings.Smoothing),
		within("headroom", 0, 10, r.Settings.Headroom),
		within("min-gain", 0, 1, r.Settings.MinGain),
		within("hold-time", 0, month, r.Settings.HoldTime),
		within("cooldown", 0, month, r.Settings.Cooldown),
		within("max-moves-per-round", 0, 10_000, r.Settings.MaxMoves),
		within("standby-after", time.Second, month, r.StandbyAfter),
		within("boot-time", time.Second, 24*time.Hour, r.BootTime),
		within("jobs", 0, 1e9, r.Jobs),
		within("skip-jobs", 0, 1e9, r.SkipJobs),
		within("host-memory", 0, maxMemory, size(r.HostMemory)),
		within("vm-memory", units.MiB, maxMemory, size(r.VMMemory)),
		within("bandwidth", units.KiB, units.PiB, size(r.Bandwidth)),
	} {
		if err != nil {
			return err
		}
	}
	return nil
}

type size int64

func (s size) String() string { return units.FormatSize(int64(s)) }

func within[T ~int | ~int64 | ~float64](flag string, low, high T, values ...T) error {
	for _, value := range values {
		if inside := value >= low && value <= high; !inside {
			return fmt.Errorf("--%s is %v; it must be from %v to %v", flag, value, low, high)
		}
	}
	return nil
}
