package capbench

import (
	"fmt"
	"io"
	"math"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/research/chart"
)

func (r *Result) writeLatencyTable(w io.Writer) error {
	table := terminal.NewTable(w, "CAP", "USE", "REQUESTS", "FAILED", "MEDIAN MS", "P95 MS", "P99 MS", "RECOVERY S")
	for i, s := range r.Latency {
		limit, recovery := fmt.Sprint(s.Cap, "%"), fmt.Sprint("over ", r.Hold)
		if s.Cap == 0 {
			limit = "none"
		}
		if i == 0 {
			recovery = ""
		} else if s.Recovery != nil {
			recovery = fmt.Sprintf("%.1f", *s.Recovery/1000)
		}
		table.Row(limit, fmt.Sprintf("%.0f%%", s.Use), s.Requests, s.Failed, number(s.Median), number(s.P95), number(s.P99), recovery)
	}
	err := table.Flush()
	fmt.Fprintf(w, "\nRequests came at random, %g a second. One that failed counts as %v.\n", r.Rate, requestTimeout)
	return err
}

func (r *Result) latencyRows() (rows chart.Table) {
	rows.Row("cap", "use", "requests", "failed", "median_ms", "p95_ms", "p99_ms", "recovery_ms")
	for _, s := range r.Latency {
		rows.Row(s.Cap, s.Use, s.Requests, s.Failed, s.Median, s.P95, s.P99, orNaN(s.Recovery))
	}
	return rows
}

func (r *Result) latencyChart() chart.Chart {
	free := r.Latency[0]
	median, p99 := chart.Series{Name: "median"}, chart.Series{Name: "p99"}
	recovery, uncapped := chart.Series{Name: "time to recover", Style: chart.Scatter}, chart.Series{Name: "median, uncapped", Style: chart.Reference}
	for _, s := range r.Latency[1:] {
		add := func(series *chart.Series, y float64) {
			series.Points = append(series.Points, chart.Point{X: float64(s.Cap), Y: y})
		}
		add(&median, s.Median)
		add(&p99, s.P99)
		add(&recovery, orNaN(s.Recovery))
		add(&uncapped, free.Median)
	}
	return chart.Chart{
		Title:  fmt.Sprintf("Latency under a cap, of a server that uses %.0f%% of a core", free.Use),
		X:      chart.Axis{Label: "cap (% of a core)", FromZero: true},
		Y:      chart.Axis{Label: "time (ms)", Log: true},
		Series: []chart.Series{median, p99, recovery, uncapped},
	}
}

func orNaN(value *float64) float64 {
	if value == nil {
		return math.NaN()
	}
	return *value
}
