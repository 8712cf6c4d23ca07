package steer

import (
	"slices"
	"time"

	"github.com/vcsched/vcsched/monitor"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
)

// guest is what is known of one domain. CPU is in cores.
type guest struct {
	Guest
	pool      xenctl.Pool
	estimator *monitor.Estimator
	served    served
	lately    Lately

	// plain is what plain Xen would give it if it asked for all, or its guarantee if that is more.
	// plainAllocation is what plain Xen would give it of its need.
	plain, plainAllocation float64
	// lead is the queue that it would have under plain Xen, as a part of the most that a whole guest may have.
	lead  float64
	whole bool

	// need is what its allocation was worked out from.
	need, allocation float64
	// sets are those that it is in, and crowd the largest that is short of CPU.
	sets  []*cpuSet
	crowd *cpuSet
	// exact asks for a cap with no headroom.
	exact bool
	// balance is the core-seconds that it is owed.
	balance float64
	// lift is the logarithm of a factor on its weight, which all of its crowd share.
	lift float64

	// firstProbed and lastProbed are when its first probe and its latest began.
	firstProbed, lastProbed time.Time
	// kept is the factor on its weight: its lift, or what its neighbours' probes leave of it.
	kept    float64
	setting Setting
}

// competes reports whether the domain takes part in the division.
func (g *guest) competes() bool { return g.Running && !g.PartOfHost }

// probeable reports whether the guest is probed, in a mode that sets caps, once it is not whole.
func (g *guest) probeable() bool {
	return g.pool.HasCaps() && !g.Ignored && g.Class != sched.ClassService && g.StatedNeed <= 0
}

func (g *guest) threads() float64 { return float64(max(1, g.estimator.Estimate().Threads)) }

func (g *guest) guarantee() float64 { return min(g.Guarantee, g.limit()) }

// limit is the most CPU that the guest could use alone.
func (g *guest) limit() float64 {
	limit := float64(g.OnlineVCPUs)
	if len(g.Affinity) > 0 {
		limit = min(limit, float64(len(g.Affinity)))
	}
	if g.Operator.Cap != xenctl.NoCap {
		limit = min(limit, float64(g.Operator.Cap)/100)
	}
	return limit
}

// cpus returns the physical CPUs that it may use.
func (g *guest) cpus() []int {
	if len(g.Affinity) > 0 {
		pinned := slices.DeleteFunc(slices.Clone(g.pool.CPUs), func(cpu int) bool { return !slices.Contains(g.Affinity, cpu) })
		if len(pinned) > 0 {
			return pinned
		}
	}
	return g.pool.CPUs
}

// estimate is the estimator's, unless the need has been stated.
func (g *guest) estimate() monitor.Estimate {
	e := g.estimator.Estimate()
	if g.StatedNeed > 0 {
		e.Need, e.Smoothed, e.Confidence, e.Guessed = g.StatedNeed, monitor.Smoother{Mean: g.StatedNeed}, 1, false
	}
	if g.Running {
		e.Need, e.Smoothed.Mean = min(e.Need, g.limit()), min(e.Smoothed.Mean, g.limit())
	} else if !g.Moving {
		e.Need = 0
	}
	return e
}

// plainWeight is the guest's claim under plain Xen, which counts a weight once for each busy vCPU.
func (g *guest) plainWeight() float64 {
	return float64(g.Operator.Weight) / float64(xenctl.DefaultWeight) * g.threads()
}

// short reports whether it is allocated less than it needs.
func (g *guest) short() bool { return g.allocation*tolerance < g.need }

// outranked reports whether it is allocated less than plain Xen would give it.
func (g *guest) outranked() bool { return g.allocation*(1+contendedBand) < min(g.plain, g.need) }
