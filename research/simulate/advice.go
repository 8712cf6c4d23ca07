package simulate

import (
	"context"
	"fmt"
	"math/bits"
	"runtime"
	"slices"

	"github.com/vcsched/vcsched/internal/format/units"
)

const (
	// enough is the share of the gain that the advised budget must keep.
	enough = 0.95
	// leastGain is the rise in mean minimum yield below which migrating is not advised.
	leastGain = 0.002
	maxRungs  = 8
)

// Advice is a budget for a trace, and the runs that led to it.
type Advice struct {
	Budget        int64   `json:"budget"`
	WindowSeconds float64 `json:"window_seconds"`
	Text          string  `json:"text"`
	// Runs are of Auto, by rising budget: from none to no limit.
	Runs []Result `json:"runs"`
}

// advise halves the budget, from one that never binds, until it loses too much
// of the gain that migrating without a limit has over never migrating.
func (r *runner) advise(ctx context.Context, setup Setup) (*Advice, error) {
	setup.Policy, setup.Budget = Auto, Unlimited
	static := setup
	static.Policy = Static
	ends, err := r.runAll(ctx, []Setup{static, setup})
	if err != nil {
		return nil, err
	}
	none, free := ends[0], ends[1]
	none.Policy, none.Budget = Auto, new(int64(0))
	advice := &Advice{WindowSeconds: setup.BudgetWindow.Seconds(), Runs: []Result{free}}
	gain, best := free.MeanMinYield-none.MeanMinYield, free
	if gain >= leastGain {
		advice.Budget = 1 << bits.Len64(uint64(free.busiestWindow-1))
	}
	var ladder []Setup
	for setup.Budget = advice.Budget; setup.Budget > 0 && len(ladder) <= maxRungs; setup.Budget /= 2 {
		ladder = append(ladder, setup)
	}
	for rung := range ladder {
		// Spare processors run the next rungs ahead of time.
		ahead := 1
		if processors := runtime.GOMAXPROCS(0); rung%processors == 0 {
			ahead = processors
		}
		runs, err := r.runAll(ctx, ladder[rung:min(rung+ahead, len(ladder))])
		if err != nil {
			return nil, err
		}
		advice.Runs = append(advice.Runs, runs[0])
		if rung > 0 && runs[0].MeanMinYield-none.MeanMinYield < enough*gain {
			break
		}
		advice.Budget, best = ladder[rung].Budget, runs[0]
	}
	advice.Runs = append(advice.Runs, none)
	slices.Reverse(advice.Runs)

	advice.Text = fmt.Sprintf("B = %s in any %s gives a mean minimum yield of %.3f, against %.3f with no migration and %.3f with no limit.",
		units.FormatSize(advice.Budget), span(setup.BudgetWindow), best.MeanMinYield, none.MeanMinYield, free.MeanMinYield)
	if advice.Budget == 0 {
		advice.Text = fmt.Sprintf("B = 0: on this cluster the mean minimum yield is %.3f with no migration, and %.3f with no limit.",
			none.MeanMinYield, free.MeanMinYield)
	}
	return advice, nil
}
