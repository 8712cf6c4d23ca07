package experiment

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/vcsched/vcsched/research/chart"
	"github.com/vcsched/vcsched/sched"
)

// A figure plots one measure of the algorithms against one parameter of the instances.
type figure struct {
	name, title string
	x           parameter
	y           chart.Axis
	measure     func(Summary) float64
	// boundName replaces "bound" where that is no bound on the measure.
	boundName string
}

type parameter struct {
	name, label string
	of          func(Spec) float64
}

var (
	slack = parameter{"slack", "Memory slack", func(s Spec) float64 { return s.Slack }}
	tasks = parameter{"tasks", "Tasks", func(s Spec) float64 { return float64(s.Tasks) }}

	figures = []figure{
		{"min-yield", "Minimum yield", slack, chart.Axis{Label: "Mean over the solved instances"},
			func(s Summary) float64 { return s.ifSolved(s.MinYield) }, ""},
		{"avg-yield", "Average yield", slack, chart.Axis{Label: "Mean over the solved instances"},
			func(s Summary) float64 { return s.ifSolved(s.AvgYield) }, "bound on the minimum yield"},
		{"failure-rate", "Failure rate", slack, chart.Axis{Label: "Share of instances with no placement", FromZero: true},
			func(s Summary) float64 { return s.FailureRate }, ""},
		{"run-time", "Run time", tasks, chart.Axis{Label: "Mean CPU time (ms)", Log: true},
			func(s Summary) float64 { return s.RunTimeMS }, ""},
	}
)

func (s Summary) ifSolved(yield float64) float64 {
	if s.Failures == s.Instances {
		return math.NaN()
	}
	return yield
}

// plot returns a figure, and the numbers in it.
func (r Results) plot(f figure, algorithms []sched.Algorithm) (chart.Chart, chart.Table) {
	groups := map[float64][]Trial{}
	for _, trial := range r.Trials {
		x := f.x.of(trial.Spec)
		groups[x] = append(groups[x], trial)
	}
	xs := slices.Sorted(maps.Keys(groups))
	table := chart.Table{{f.x.name}}
	for _, x := range xs {
		table.Row(x)
	}
	plot := chart.Chart{
		Title: fmt.Sprintf("%s, %s problems (%d instances)", f.title, r.Set.Name, len(r.Trials)),
		X:     chart.Axis{Label: f.x.label}, Y: f.y,
	}
	for _, algorithm := range algorithms {
		series := chart.Series{Name: string(algorithm)}
		if algorithm == Bound {
			if f.y.Log {
				continue // a formula has no run time
			}
			series.Name, series.Style = cmp.Or(f.boundName, series.Name), chart.Reference
		}
		table[0] = append(table[0], algorithm)
		for n, x := range xs {
			y := f.measure(summarize(algorithm, groups[x]))
			series.Points, table[n+1] = append(series.Points, chart.Point{X: x, Y: y}), append(table[n+1], y)
		}
		plot.Series = append(plot.Series, series)
	}
	return plot, table
}
