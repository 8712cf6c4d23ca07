package listing

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Report prints what the history says, with up to so many rows in each table.
func Report(w io.Writer, r *pb.GetReportResponse, rows int) error {
	if r.Watched == nil {
		Linef(w, "The history has nothing of that time.")
		return nil
	}
	summary := terminal.NewTable(w)
	summary.Row("Watched:", fmt.Sprintf("%s, since %s", longTime(r.Watched.AsDuration()), r.From.AsTime().Local().Format(dayAndMinute)))
	summary.Row("Yield:", fmt.Sprintf("minimum %s and average %s, as means over that time", decimal(r.MinYield), decimal(r.AvgYield)))
	summary.Row("Starved:", units.Count(r.StarvedVms, "VM"))
	summary.Row("Moves:", fmt.Sprintf("%d done and %d not, for %s", r.MovesDone, r.MovesFailed, units.FormatSize(r.MovedBytes)))
	err := summary.Flush()

	section := func(listed, all int, header []any, row func(n int) []any) {
		if all == 0 {
			return
		}
		fmt.Fprintln(w)
		table, shown := terminal.NewTable(w, header...), min(listed, rows)
		for n := range shown {
			table.Row(row(n)...)
		}
		if err = cmp.Or(err, table.Flush()); all > shown {
			Linef(w, "and %d more", all-shown)
		}
	}
	section(len(r.Starved), int(r.StarvedVms), []any{"STARVED", "FOR", "OF ITS TIME", "AT YIELD"}, func(n int) []any {
		vm := r.Starved[n]
		return []any{vm.Name, longTime(vm.Starved.AsDuration()), share(vm.Starved.AsDuration().Seconds() / vm.Watched.AsDuration().Seconds()), decimal(vm.Yield)}
	})
	section(len(r.Moves), int(r.MovesDone+r.MovesFailed), []any{"MOVED", "WHEN", "FROM", "TO", "SENT", "WHY"}, func(n int) []any {
		m, why := r.Moves[n], r.Moves[n].Reason
		if m.Phase != pb.Phase_PHASE_DONE {
			why += "; not done: " + m.Error
		}
		return []any{m.VmName, m.CommittedAt.AsTime().Local().Format(dayAndMinute), m.Source, m.Target, units.FormatSize(m.Bytes), why}
	})
	section(len(r.Misfits), int(r.MisfitsInAll), []any{"WRONG SIZE", "HAS", "WOULD SUIT", "WHY"}, func(n int) []any { return misfitRow(r.Misfits[n]) })
	return err
}

const dayAndMinute = "2006-01-02 15:04"

func misfitRow(m *pb.Misfit) []any {
	has, right, peak, lack := units.Count(int(m.Size), "vCPU"), units.Count(int(m.RightSize), "vCPU"), decimal(m.Peak), "all were busy"
	if m.Resource == "memory" {
		has, right, peak, lack = units.FormatSize(m.Size), units.FormatSize(m.RightSize), units.FormatSize(int64(m.Peak)), "it was short of memory"
	}
	if m.RightSize > m.Size {
		return []any{m.Name, has, right, fmt.Sprintf("too small: %s for %s of the time", lack, share(m.Short))}
	}
	return []any{m.Name, has, right, "too large: its peak was " + peak}
}

func share(part float64) string { return fmt.Sprintf("%.3g%%", 100*part) }

// longTime gives days where there are some, and leaves out what is small beside the rest.
func longTime(d time.Duration) string {
	const day = 24 * time.Hour
	switch hours := d.Round(time.Hour); {
	case hours >= 2*day && hours%day == 0:
		return fmt.Sprintf("%dd", hours/day)
	case hours >= 2*day:
		return fmt.Sprintf("%dd%s", hours/day, units.FormatDuration(hours%day))
	case d >= time.Hour:
		return units.FormatDuration(d.Round(time.Minute))
	}
	return units.FormatDuration(d)
}
