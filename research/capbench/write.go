package capbench

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/research/chart"
	"github.com/vcsched/vcsched/xenctl"
)

var (
	measureOrder = []Measure{Call, XLCall, Settle, SteadyError, DemandToCap, CommitToCap}
	measureNames = map[Measure]string{
		Call: "call, ms", XLCall: "call through xl, ms", Settle: "settling, ms", SteadyError: "steady error, points",
		DemandToCap: "demand change to new cap, ms", CommitToCap: "commit to cap in force, ms",
	}
)

func compareSummaries(a, b Summary) int {
	return cmp.Or(cmp.Compare(a.Scheduler, b.Scheduler),
		cmp.Compare(slices.Index(measureOrder, a.Measure), slices.Index(measureOrder, b.Measure)), cmp.Compare(a.Guests, b.Guests))
}

// WriteTable prints the summary for people.
func (r *Result) WriteTable(w io.Writer) error {
	if r.Backend == "sim" {
		fmt.Fprint(w, "A simulated host: these figures say nothing of Xen.\n\n")
	} else {
		fmt.Fprintf(w, "Xen %s, through %s.\n\n", terminal.Safe(r.XenVersion), r.Backend)
	}
	if len(r.Latency) > 0 {
		return r.writeLatencyTable(w)
	}
	table := terminal.NewTable(w, "SCHEDULER", "MEASURE", "GUESTS", "N", "MEAN (95% CI)", "MEDIAN (95% CI)", "P95", "WORST")
	withInterval := func(value float64, interval [2]float64) string {
		return fmt.Sprintf("%s (%s to %s)", number(value), number(interval[0]), number(interval[1]))
	}
	for _, s := range r.Summary {
		guests := "all"
		if s.Guests > 0 {
			guests = strconv.Itoa(s.Guests)
		}
		table.Row(s.Scheduler, measureNames[s.Measure], guests, s.Count,
			withInterval(s.Mean, s.MeanInterval), withInterval(s.Median, s.MedianInterval), number(s.P95), number(s.Worst))
	}
	err := table.Flush()
	for _, s := range r.Summary {
		if own, found := r.Find(s.Scheduler, Call); found && s.Measure == XLCall && own.Median > 0 {
			fmt.Fprintf(w, "\nUnder %s a call is %.0f times faster than through xl, by the medians.\n", s.Scheduler, s.Median/own.Median)
		}
	}
	if unsettled := slices.DeleteFunc(slices.Clone(r.Steps), func(s Step) bool { return !s.Unsettled }); len(unsettled) > 0 {
		fmt.Fprintf(w, "\n%d steps never settled, and count as their whole length. Is something else using the guests' CPUs?\n", len(unsettled))
	}
	if r.Backend == xenctl.BackendXL {
		fmt.Fprint(w, "\nxl gives CPU time to a tenth of a second, which is too coarse for settling times. Use a long --hold for the error.\n")
	}
	return err
}

// number keeps three figures, and writes no exponent.
func number(value float64) string {
	return strconv.FormatFloat(value, 'f', int(min(max(2-math.Floor(math.Log10(value)), 0), 3)), 64)
}

// Save writes the result's files into a directory, and returns their paths.
func (r *Result) Save(dir string) (paths []string, err error) {
	name, rows, picture := "capbench", r.stepRows(), r.responseChart()
	if len(r.Latency) > 0 {
		name, rows, picture = "latency", r.latencyRows(), r.latencyChart()
	} else if len(r.Steps) == 0 {
		name, rows, picture = "end-to-end", r.timingRows(), r.timingChart()
	}
	if r.Backend == "sim" {
		picture.Title += " (simulated)"
	}
	path := func(extension string) string {
		paths = append(paths, filepath.Join(dir, name+extension))
		return paths[len(paths)-1]
	}
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return nil, err
	}
	err = errors.Join(os.WriteFile(path(".json"), append(text, '\n'), 0o644), rows.Save(path(".csv")), picture.Save(path(".svg")))
	return paths, err
}

func (r *Result) stepRows() (rows chart.Table) {
	rows.Row("scheduler", "guests", "guest", "from", "to", "call_ms", "settle_ms", "unsettled", "rate", "error")
	for _, s := range r.Steps {
		rows.Row(s.Scheduler, s.Guests, s.Guest, s.From, s.To, s.Call, orNaN(s.Settle), s.Unsettled, s.Rate, s.Error)
	}
	return rows
}

func (r *Result) timingRows() (rows chart.Table) {
	rows.Row("scheduler", "measure", "ms")
	for _, t := range r.Timings {
		rows.Row(t.Scheduler, string(t.Measure), t.Milliseconds)
	}
	return rows
}

// responseChart averages the large steps, each scaled to go from 0 to 1.
func (r *Result) responseChart() chart.Chart {
	responses := map[string][][]float64{}
	for _, s := range r.Steps {
		name := s.Scheduler + ", cap raised"
		if s.To < s.From {
			name = s.Scheduler + ", cap lowered"
		}
		if s.response != nil {
			responses[name] = append(responses[name], s.response)
		}
	}
	picture := chart.Chart{
		Title: "Mean response to a change of cap",
		X:     chart.Axis{Label: "time from the call (ms)"}, Y: chart.Axis{Label: "part of the step made, over the last 30 ms"},
	}
	for _, name := range slices.Sorted(maps.Keys(responses)) {
		series := chart.Series{Name: name}
		for i := range responses[name][0] {
			p := chart.Point{X: milliseconds(time.Duration(i)*samplePause - window)}
			for _, response := range responses[name] {
				p.Y += response[i] / float64(len(responses[name]))
			}
			series.Points = append(series.Points, p)
		}
		picture.Series = append(picture.Series, series)
	}
	picture.Series = append(picture.Series, chart.Series{Name: "cap", Style: chart.Reference, Points: []chart.Point{
		{X: milliseconds(-window)}, {}, {Y: 1}, {X: milliseconds(steadyAfter), Y: 1},
	}})
	return picture
}

// timingChart shows each measure's cumulative distribution.
func (r *Result) timingChart() chart.Chart {
	picture := chart.Chart{
		Title: "Time until a new cap is in force",
		X:     chart.Axis{Label: "time (ms)", FromZero: true}, Y: chart.Axis{Label: "share of the trials", FromZero: true},
	}
	timings := slices.SortedFunc(slices.Values(r.Timings), func(a, b Timing) int { return cmp.Compare(a.Milliseconds, b.Milliseconds) })
	for _, s := range r.Summary {
		series := chart.Series{Name: s.Scheduler + ", " + measureNames[s.Measure], Style: chart.Step}
		for _, t := range timings {
			if t.Scheduler == s.Scheduler && t.Measure == s.Measure {
				series.Points = append(series.Points, chart.Point{X: t.Milliseconds, Y: float64(len(series.Points)+1) / float64(s.Count)})
			}
		}
		picture.Series = append(picture.Series, series)
	}
	return picture
}
