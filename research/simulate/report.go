package simulate

import (
	_ "embed" // for the page
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/research/chart"
)

//go:embed report.html
var reportPage string

// maxCurves keeps the plots of a large sweep readable.
const maxCurves = 8

// A curve of yields is averaged over one part in smoothParts of the run, or noise would hide which is higher.
const smoothParts = 12

// WriteReport writes one HTML page that needs no other file and no script.
func (s *Study) WriteReport(w io.Writer, name string) error {
	page := struct {
		Name          string
		Study         *Study
		Runs, Budgets [][]any
		Charts        []template.HTML
	}{Name: name, Study: s, Runs: rows(s.Runs)}
	if s.Advice != nil {
		page.Budgets = rows(s.Advice.Runs)
	}
	for _, c := range s.charts() {
		var svg strings.Builder
		if err := c.WriteSVG(&svg); err != nil {
			return err
		}
		page.Charts = append(page.Charts, template.HTML(svg.String())) // package chart escapes its text
	}
	return template.Must(template.New("report").Parse(reportPage)).Execute(w, page)
}

func (s *Study) charts() []chart.Chart {
	yields := chart.Chart{Title: "Minimum yield over time, as a moving mean", X: chart.Axis{Label: "hours", FromZero: true}, Y: chart.Axis{Label: "minimum yield"}}
	bytes := chart.Chart{Title: "Bytes migrated so far", X: yields.X, Y: chart.Axis{Label: "GiB", Log: true}}
	spread := chart.Chart{Title: "Each VM's mean yield", X: chart.Axis{Label: "percentile of VMs"}, Y: chart.Axis{Label: "yield"}}
	stretches := chart.Chart{Title: "Stretch", X: chart.Axis{Label: "percentile of jobs"}, Y: chart.Axis{Label: "stretch", Log: true}}
	for _, r := range s.Runs[:min(len(s.Runs), maxCurves)] {
		label := s.label(r)
		if r.Stretch != nil {
			stretches.Series = append(stretches.Series, r.Stretch.series(label))
		}
		if r.batch() {
			continue
		}
		yield, moved := chart.Series{Name: label}, chart.Series{Name: label, Style: chart.Step}
		slots := r.timeline.slots
		for n, slot := range slots {
			hours, sum, seconds := float64(n)*r.timeline.slot.Hours(), 0.0, 0.0
			reach := len(slots) / (2 * smoothParts)
			for _, near := range slots[max(0, n-reach):min(n+reach+1, len(slots))] {
				sum, seconds = sum+near.yield, seconds+near.seconds
			}
			yield.Points = append(yield.Points, chart.Point{X: hours, Y: sum / seconds})
			moved.Points = append(moved.Points, chart.Point{X: hours, Y: gib(slot.bytes)})
		}
		yields.Series, bytes.Series = append(yields.Series, yield), append(bytes.Series, moved)
		spread.Series = append(spread.Series, r.VMYield.series(label))
	}
	return slices.DeleteFunc([]chart.Chart{s.yieldAgainstBytes(), stretches, yields, bytes, spread}, func(c chart.Chart) bool { return len(c.Series) == 0 })
}

// yieldAgainstBytes has a logarithmic axis, so a run that moved nothing is a line across it.
func (s *Study) yieldAgainstBytes() chart.Chart {
	c := chart.Chart{Title: "Yield against bytes", X: chart.Axis{Label: "GiB migrated", Log: true}, Y: chart.Axis{Label: "mean minimum yield"}}
	low, high := math.Inf(1), 0.0
	point := func(r Result) chart.Point {
		if r.MigratedBytes > 0 {
			low, high = min(low, gib(r.MigratedBytes)), max(high, gib(r.MigratedBytes))
		}
		return chart.Point{X: gib(r.MigratedBytes), Y: r.MeanMinYield}
	}
	for _, r := range s.Runs {
		if !r.batch() {
			c.Series = append(c.Series, chart.Series{Name: s.label(r), Style: chart.Scatter, Points: []chart.Point{point(r)}})
		}
	}
	if s.Advice != nil {
		ladder := chart.Series{Name: "auto as B grows"}
		for _, r := range s.Advice.Runs {
			ladder.Points = append(ladder.Points, point(r))
		}
		c.Series = append(c.Series, ladder)
	}
	if high == 0 {
		low, high = 1, 10
	}
	for i, series := range c.Series {
		if p := series.Points[0]; len(series.Points) == 1 && p.X == 0 {
			c.Series[i].Style, c.Series[i].Points = chart.Reference, []chart.Point{{X: low, Y: p.Y}, {X: high, Y: p.Y}}
		}
	}
	return c
}

func gib(bytes int64) float64 { return float64(bytes) / units.GiB }

func (r Result) batch() bool { return r.Policy == FCFS || r.Policy == EASY }

func (p Percentiles) series(name string) chart.Series {
	return chart.Series{Name: name, Points: []chart.Point{
		{X: 0, Y: p.Min}, {X: 1, Y: p.P1}, {X: 5, Y: p.P5}, {X: 25, Y: p.P25}, {X: 50, Y: p.P50},
		{X: 75, Y: p.P75}, {X: 95, Y: p.P95}, {X: 99, Y: p.P99}, {X: 100, Y: p.Max}}}
}

// label names a run by what sets it apart.
func (s *Study) label(r Result) string {
	label := r.Policy
	if slices.ContainsFunc(s.Runs, func(other Result) bool { return other.Cluster != r.Cluster }) {
		label += fmt.Sprintf(", %d x %g cores", r.Hosts, r.CPU)
	}
	if slices.ContainsFunc(s.Runs, func(other Result) bool { return other.RoundSeconds != r.RoundSeconds }) {
		label += ", every " + span(r.round())
	}
	if r.Budget != nil {
		label += ", B " + units.FormatSize(*r.Budget)
	}
	return label
}
