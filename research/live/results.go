package live

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/stats"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/research/chart"
)

// Results are an experiment's finished runs.
type Results struct {
	Started time.Time `json:"started"`
	Runs    []Run     `json:"runs"`
	// Hosts are as they were in the last run.
	Hosts []*pb.Host `json:"-"`
	// names are those of plain Xen and the algorithms, in the file's order.
	names []string
}

// Run is one algorithm's turn.
type Run struct {
	Number    int    `json:"run"`
	Repeat    int    `json:"repeat"`
	Algorithm string `json:"algorithm"`
	// Jobs begins the names of its guests.
	Jobs     string    `json:"jobs"`
	Began    time.Time `json:"began"`
	Measured Figures   `json:"measured"`
	// Sent is the bytes that crossed the network, compressed.
	Sent int64 `json:"sent_bytes"`
	// Predicted is nil if the simulator could not replay the run.
	Predicted *Figures `json:"predicted"`

	// timeline is the minimum yield by the second.
	timeline []chart.Point
}

// Figures are what a run is judged by.
type Figures struct {
	// MinYield is the mean over time of the minimum yield, and WorstYield the least of the guests' mean yields.
	MinYield   float64 `json:"mean_min_yield"`
	WorstYield float64 `json:"worst_vm_yield"`
	Moves      float64 `json:"migrations"`
	// Copied is the bytes migrated, before compression.
	Copied float64 `json:"copied_bytes"`
}

var figureNames = []string{"mean_min_yield", "worst_vm_yield", "migrations", "copied_bytes"}

// values are in the order of figureNames.
func (f *Figures) values() []float64 {
	if f == nil {
		return slices.Repeat([]float64{math.NaN()}, len(figureNames))
	}
	return []float64{f.MinYield, f.WorstYield, f.Moves, f.Copied}
}

// A spread is one figure over an algorithm's runs. The deviation of a single run is NaN.
type spread struct{ mean, deviation, least, most, predicted float64 }

// eachAlgorithm visits those that have runs, with a spread for each figure.
func (r *Results) eachAlgorithm(visit func(name string, runs []Run, figures []spread)) {
	for _, name := range r.names {
		runs := slices.DeleteFunc(slices.Clone(r.Runs), func(run Run) bool { return run.Algorithm != name })
		if len(runs) == 0 {
			continue
		}
		var figures []spread
		for i := range figureNames {
			var measured, predicted []float64
			for _, run := range runs {
				measured, predicted = append(measured, run.Measured.values()[i]), append(predicted, run.Predicted.values()[i])
			}
			mean, squares := stats.Mean(measured), 0.0
			for _, value := range measured {
				squares += (value - mean) * (value - mean)
			}
			figures = append(figures, spread{mean, math.Sqrt(squares / float64(len(runs)-1)), slices.Min(measured), slices.Max(measured), stats.Mean(predicted)})
		}
		visit(name, runs, figures)
	}
}

// WriteText prints each algorithm's means, with their standard deviations, above what the simulator predicts.
func (r *Results) WriteText(w io.Writer) error {
	yield := func(value float64) string { return fmt.Sprintf("%.3f", value) }
	formats := []func(float64) string{
		yield, yield, func(value float64) string { return fmt.Sprintf("%.1f", value) }, func(value float64) string { return units.FormatSize(int64(value)) },
	}
	table := terminal.NewTable(w, "ALGORITHM", "RUNS", "MEAN MIN YIELD", "WORST VM", "MIGRATIONS", "COPIED")
	r.eachAlgorithm(func(name string, runs []Run, figures []spread) {
		measured, predicted := []any{name, len(runs)}, []any{"  simulated", ""}
		for i, f := range figures {
			text := formats[i](f.mean)
			if len(runs) > 1 {
				text += " ±" + formats[i](f.deviation)
			}
			if measured = append(measured, text); !math.IsNaN(f.predicted) {
				predicted = append(predicted, formats[i](f.predicted))
			}
		}
		if table.Row(measured...); len(predicted) == len(measured) {
			table.Row(predicted...)
		}
	})
	return table.Flush()
}

// save writes the tables, the plots and the manifest.
func (s *session) save() error {
	runs := chart.Table{{"run", "repeat", "algorithm", "figure", "measured", "predicted"}}
	for _, run := range s.Runs {
		for i, figure := range figureNames {
			runs.Row(run.Number, run.Repeat, run.Algorithm, figure, run.Measured.values()[i], run.Predicted.values()[i])
		}
		runs.Row(run.Number, run.Repeat, run.Algorithm, "sent_bytes", run.Sent, nil)
	}
	summary := chart.Table{{"algorithm", "runs", "figure", "mean", "sd", "min", "max", "predicted"}}
	yields := chart.Axis{Label: "Minimum yield", FromZero: true}
	overTime := chart.Chart{Title: "Minimum yield in the first repeat", X: chart.Axis{Label: "Seconds"}, Y: yields}
	byBytes := chart.Chart{Title: "Mean minimum yield and migration, run by run", X: chart.Axis{Label: "MiB copied", FromZero: true}, Y: yields}
	s.eachAlgorithm(func(name string, runs []Run, figures []spread) {
		for i, f := range figures {
			summary.Row(name, len(runs), figureNames[i], f.mean, f.deviation, f.least, f.most, f.predicted)
		}
		points := chart.Series{Name: name, Style: chart.Scatter}
		for _, run := range runs {
			points.Points = append(points.Points, chart.Point{X: run.Measured.Copied / units.MiB, Y: run.Measured.MinYield})
		}
		overTime.Series, byBytes.Series = append(overTime.Series, chart.Series{Name: name, Points: runs[0].timeline}), append(byBytes.Series, points)
	})
	in := func(name string) string { return filepath.Join(s.Dir, name) }
	return cmp.Or(runs.Save(in("runs.csv")), summary.Save(in("summary.csv")), overTime.Save(in("min-yield.svg")), byBytes.Save(in("yield-by-bytes.svg")), s.saveManifest(in("manifest.json")))
}

func (s *session) saveManifest(path string) error {
	settings, hosts := map[string]string{}, []map[string]any{}
	for _, name := range settingtext.Names() {
		if !slices.Contains(steered, name) {
			settings[name] = settingtext.Get(s.settings, name)
		}
	}
	for _, h := range s.Hosts {
		hosts = append(hosts, map[string]any{
			"name": h.Name, "vcsched": h.Version, "xen": h.Facts.GetXenVersion(), "backend": h.Facts.GetBackend(),
			"schedulers": h.Facts.GetSchedulers(), "cpu_vendor": h.Facts.GetCpuVendor(), "cpu": h.Load.GetCpu(), "memory": h.Memory,
		})
	}
	text, err := json.MarshalIndent(map[string]any{
		"versions": s.Versions, "started": s.Started, "experiment": s.Experiment, "settings": settings, "hosts": hosts, "runs": s.Runs,
	}, "", "  ")
	if err != nil {
		return err
	}
	// A config can hold passwords.
	return os.WriteFile(path, append(text, '\n'), 0o600)
}
