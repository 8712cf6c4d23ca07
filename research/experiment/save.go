package experiment

import (
	"bytes"
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"

	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/research/chart"
	"github.com/vcsched/vcsched/sched"
)

// Save writes the paper's tables and figures into a folder. As in the paper, the
// MCB algorithms have figures of their own, and only MCB8 meets the others.
func (r Results) Save(dir string) error {
	tables := map[string]chart.Table{"trials": r.trialTable(), "summary": r.summaryTable()}
	comparisons := map[string][]sched.Algorithm{"": r.algorithms()}
	if family := r.family(); family != nil {
		tables["mcb-degradation"], comparisons["mcb-"] = r.degradationTable(), family
		comparisons[""] = slices.DeleteFunc(r.algorithms(), func(a sched.Algorithm) bool { return a != sched.MCB8 && slices.Contains(family, a) })
	}
	var err error
	for prefix, algorithms := range comparisons {
		for _, f := range figures {
			plot, table := r.plot(f, algorithms)
			tables[prefix+f.name], err = table, cmp.Or(err, plot.Save(filepath.Join(dir, prefix+f.name+".svg")))
		}
	}
	for name, table := range tables {
		err = cmp.Or(err, table.Save(filepath.Join(dir, name+".csv")))
	}
	return err
}

func (r Results) trialTable() chart.Table {
	table := chart.Table{{"seed", "hosts", "tasks", "slack", "cpu_cov", "memory_cov", "instance", "algorithm", "solved", "min_yield", "avg_yield", "run_time_ms"}}
	for _, t := range r.Trials {
		for _, algorithm := range r.algorithms() {
			o := t.Outcomes[algorithm]
			var minimum, average any
			if o.Solved {
				minimum, average = o.MinYield, o.AvgYield
			}
			table.Row(r.Seed, t.Hosts, t.Tasks, t.Slack, t.CPUVariation, t.MemoryVariation, t.Number, algorithm, o.Solved, minimum, average, milliseconds(o.Time))
		}
	}
	return table
}

func (r Results) summaryTable() chart.Table {
	table := chart.Table{{"algorithm", "instances", "failures", "failure_rate", "min_yield", "avg_yield", "run_time_ms"}}
	for _, s := range r.Summaries() {
		table.Row(s.Algorithm, s.Instances, s.Failures, s.FailureRate, s.ifSolved(s.MinYield), s.ifSolved(s.AvgYield), s.RunTimeMS)
	}
	return table
}

func (r Results) degradationTable() chart.Table {
	table := chart.Table{{"algorithm", "mean_percent", "max_percent", "over_3_percent", "over_10_percent"}}
	for _, d := range r.Degradations() {
		table.Row(d.Algorithm, d.Mean, d.Max, d.Over3, d.Over10)
	}
	return table
}

// SaveProblems writes each instance of the set into a folder, as a problem file.
func (s Set) SaveProblems(ctx context.Context, dir string, seed uint64) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	for _, instance := range s.All() {
		var text bytes.Buffer
		if err := cmp.Or(ctx.Err(), problemfile.WriteJSON(&text, instance.Problem(seed))); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, instance.Name()+".json"), text.Bytes(), 0o666); err != nil {
			return err
		}
	}
	return nil
}
