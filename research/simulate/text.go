package simulate

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/decide/power"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/research/trace"
)

var span = units.FormatDuration

func (r *runner) describe() string {
	t := r.trace
	if r.jobs != nil {
		return fmt.Sprintf("%s: %s, submitted over %.1f days", t.Format, units.Count(len(r.jobs), "job"), r.jobs[len(r.jobs)-1].Submit.Hours()/24)
	}
	return fmt.Sprintf("%s: %s over %s, sampled every %s, with a mean need of %.4g cores in all",
		t.Format, units.Count(len(t.VMs), "VM"), span(t.Duration()), span(t.Step), meanNeed(t))
}

func (r *runner) assumptions(request Request, setups []Setup) []string {
	var all []string
	add := func(format string, args ...any) {
		if text := fmt.Sprintf(format, args...); !slices.Contains(all, text) {
			all = append(all, text)
		}
	}
	for _, s := range setups {
		add("%s of %g cores and %s, %s", units.Count(s.Hosts, "host"), s.CPU, units.FormatSize(s.Memory), r.describeLoad(s.Cluster, request.HostSpeeds))
	}
	if len(request.HostSpeeds) > 0 {
		add("the hosts have the speeds %v, in turn", request.HostSpeeds)
	}
	t, m := r.trace, request.Model
	if len(r.jobs) < len(t.Jobs) {
		add("only jobs %d to %d of %d run; --jobs 0 runs all the rest", request.SkipJobs+1, request.SkipJobs+len(r.jobs), len(t.Jobs))
	}
	if slices.ContainsFunc(t.VMs, func(vm trace.VM) bool { return vm.Memory == 0 }) ||
		slices.ContainsFunc(r.jobs, func(job trace.Job) bool { return job.Memory == 0 }) {
		add("a VM has %s where the trace gives no memory", units.FormatSize(m.VMMemory))
	}
	add("a migration copies a VM's memory once, at %s/s, and uses %g of the cores of each of its hosts", units.FormatSize(m.Bandwidth), m.MigrationCPU)
	if m.Power {
		add("all hosts start on, and take %s to wake; a new VM that waits for one has a yield of 0", span(m.BootTime))
	}
	for _, s := range setups {
		if s.Policy != Auto && budgeted(s.Policy) && request.OwnPolicies[s.Policy] == nil {
			add("%s: it gets needs smoothed over %s, and its moves keep to a hold of %s, a cooldown of %s, %d a round, and B in any %s",
				s.Policy, span(m.Settings.Smoothing), span(m.Settings.HoldTime), span(m.Settings.Cooldown), m.Settings.MaxMoves, span(m.BudgetWindow))
		}
		switch s.Policy {
		case Xen:
			add("xen: each busy vCPU has an equal claim on its host")
		case Auto:
			add("auto: smoothing %s, headroom %g, minimum gain %g, hold %s, cooldown %s, %d moves a round, and B counts over any %s",
				span(m.Settings.Smoothing), m.Settings.Headroom, m.Settings.MinGain, span(m.Settings.HoldTime), span(m.Settings.Cooldown),
				m.Settings.MaxMoves, span(m.BudgetWindow))
			if m.Power {
				add("auto: a host is switched off once it has been spare for %s, and at most %d times a day", span(m.StandbyAfter), power.RestsADay)
			}
		case Watermarks:
			add("watermarks: a host is switched off after %s below %.0f%% of its CPU, and one is woken for a host above %.0f%%", span(lowTime), 100*lowMark, 100*highMark)
		case Repack:
			add("repack: its moves take neither time nor CPU")
		case Threshold:
			add("threshold: a host is overloaded above %.4g%% of its CPU", 100*m.Threshold)
		case FCFS, EASY:
			add("fcfs and easy: each task has a core to itself, and memory never binds")
		}
	}
	return append(all, t.Notes...)
}

func (r *runner) describeLoad(c Cluster, speeds speeds) string {
	cores := float64(c.Hosts) * c.CPU * speeds.mean(c.Hosts)
	if r.jobs == nil {
		return fmt.Sprintf("so the mean need is %.0f%% of the CPU", 100*meanNeed(r.trace)/cores)
	}
	var work, end float64
	for _, job := range r.jobs {
		work, end = work+float64(job.Tasks)*job.Run.Seconds(), max(end, (job.Submit+job.Run).Seconds())
	}
	return fmt.Sprintf("so the jobs ask for %.0f%% of the cores' time", 100*work/end/cores)
}

// rows is the table of some runs, its header first.
func rows(runs []Result) [][]any {
	header := []any{"POLICY", "HOSTS", "CORES", "ROUND", "B", "MEAN MIN YIELD", "VM YIELD P1/P50/P99", "MIGRATIONS", "MIGRATED"}
	if runs[0].Stretch != nil {
		header = append(header, "STRETCH MEAN/P99/MAX")
	}
	if runs[0].Power != nil {
		header = append(header, "HOST-HOURS", "BOUND", "POWER CYCLES")
	}
	table := [][]any{header}
	for _, r := range runs {
		budget := "no limit"
		if r.Budget != nil {
			budget = units.FormatSize(*r.Budget)
		} else if !budgeted(r.Policy) {
			budget = "-"
		}
		row := []any{r.Policy, r.Hosts, r.CPU, span(r.round()), budget, fmt.Sprintf("%.4f", r.MeanMinYield),
			fmt.Sprintf("%.3f/%.3f/%.3f", r.VMYield.P1, r.VMYield.P50, r.VMYield.P99), r.Migrations, units.FormatSize(r.MigratedBytes)}
		if s := r.Stretch; s != nil {
			row = append(row, fmt.Sprintf("%.1f/%.1f/%.1f", s.Mean, s.P99, s.Max))
		}
		if p := r.Power; p != nil {
			row = append(row, fmt.Sprintf("%.1f", p.HostHours), fmt.Sprintf("%.1f", p.HostHoursBound), p.PowerCycles)
		}
		table = append(table, row)
	}
	return table
}

func (r Result) round() time.Duration {
	return time.Duration(r.RoundSeconds * float64(time.Second)).Round(time.Millisecond)
}

// WriteText prints the study for people.
func (s *Study) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "%s\n\nAssumed:\n", s.Trace)
	for _, assumption := range s.Assumptions {
		fmt.Fprintf(w, "  %s\n", terminal.Safe(assumption))
	}
	fmt.Fprintln(w)
	table := terminal.NewTable(w)
	for _, row := range rows(s.Runs) {
		table.Row(row...)
	}
	err := table.Flush()
	if s.Advice != nil && err == nil {
		_, err = fmt.Fprintf(w, "\nAdvice: %s\n", s.Advice.Text)
	}
	return err
}
