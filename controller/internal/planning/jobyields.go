package planning

import (
	"cmp"
	"math"

	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/sched"
)

const (
	// yieldStep is the least change in a job's yield that is worth a log entry.
	yieldStep = 0.02
	// Satisfied is the yield from which a VM counts as having all it needs.
	Satisfied = 0.99
)

// JobYields returns the jobs whose one yield, on fresh needs, has moved from the one assigned.
func JobYields(p *picture.Picture) (map[string]float64, error) {
	if len(p.State.Jobs) == 0 {
		return nil, nil
	}
	m := model.Settled(p)
	if len(m.Hosts) == 0 {
		return nil, nil
	}
	for i, vm := range m.Guests {
		if vm.Running() {
			m.VMs[i].Need = sched.Cores(cmp.Or(vm.Record.GetWish().GetStatedNeed(), vm.Report.Need))
		}
	}
	plan, err := sched.Evaluate(m.Problem)
	if err != nil {
		return nil, err
	}
	yields := map[string]float64{}
	for i, vm := range m.VMs {
		if p.State.Jobs[vm.Job] != nil {
			yields[vm.Job] = min(cmp.Or(yields[vm.Job], 1), max(plan.VMs[i].Yield, yieldStep))
		}
	}
	for name, yield := range yields {
		if yield >= Satisfied {
			yields[name] = 1
		}
		assigned := p.State.Jobs[name].Yield
		if math.Abs(yields[name]-assigned) < yieldStep && (yields[name] == 1) == (assigned == 1) {
			delete(yields, name)
		}
	}
	return yields, nil
}
