package sched

import (
	"fmt"
	"math"
)

// checkTolerance is the relative error that Check forgives in amounts of CPU.
const checkTolerance = 1e-6

// atMost is false if either value is NaN.
func atMost[T ~float64](a, b T) bool { return a <= b+checkTolerance*max(b, 1e-3) }

func near(a, b float64) bool { return math.Abs(a-b) <= checkTolerance }

// checkAllocations runs once every VM is on its last host.
func (r *replay) checkAllocations(plan Plan) error {
	lowest, jobYield := 1.0, map[string]float64{}
	for i, a := range plan.VMs {
		v, want := &r.VMs[i], 1.0
		if v.Need > 0 {
			want = float64(a.CPU / v.Need)
		}
		switch {
		case a.CPU < 0 || !atMost(a.CPU, v.Need):
			return fmt.Errorf("%q gets %g cores and needs %g", v.Name, a.CPU, v.Need)
		case !near(a.Yield, want):
			return fmt.Errorf("the yield of %q is %g and the plan says %g", v.Name, want, a.Yield)
		}
		r.at[i].allocated += a.CPU
		r.at[i].guaranteed += min(v.Guarantee, v.Need)
		lowest = min(lowest, a.Yield)
		if y, ok := jobYield[v.Job]; v.Job != "" && (!ok || a.Yield < y) {
			jobYield[v.Job] = a.Yield
		}
	}
	for i, a := range plan.VMs {
		v, h := &r.VMs[i], r.at[i]
		guarantee := min(v.Guarantee, v.Need)
		switch {
		case !atMost(h.allocated, h.CPU):
			return fmt.Errorf("host %q gives out %g cores and has %g", h.Name, h.allocated, h.CPU)
		case h.guaranteed <= h.CPU && !atMost(guarantee, a.CPU):
			return fmt.Errorf("%q gets %g cores and is guaranteed %g", v.Name, a.CPU, guarantee)
		case v.Job != "" && !near(a.Yield, jobYield[v.Job]) && !atMost(a.CPU, guarantee):
			return fmt.Errorf("job %q has the yields %g and %g", v.Job, jobYield[v.Job], a.Yield)
		}
	}
	if !near(plan.MinYield, lowest) {
		return fmt.Errorf("the minimum yield is %g and the plan says %g", lowest, plan.MinYield)
	}
	return nil
}
