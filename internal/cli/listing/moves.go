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

// Migrations prints a row for each migration.
func Migrations(w io.Writer, migrations []*pb.Migration) error {
	table := terminal.NewTable(w, "ID", "VM", "FROM", "TO", "PHASE", "SENT", "COMMITTED", "TOOK", "DOWNTIME", "WHY")
	for _, m := range migrations {
		took := unlessZero(m.CopyTime.AsDuration().Round(100*time.Millisecond), units.FormatDuration)
		table.Row(m.Id, m.VmName, m.Source, m.Target, Word(m.Phase), units.FormatSize(m.Bytes),
			m.CommittedAt.AsTime().Local().Format(time.DateTime), took, downtime(m), cmp.Or(m.Error, m.Reason))
	}
	return table.Flush()
}

// Advice prints the moves that a round would make.
func Advice(w io.Writer, round *pb.Round) error {
	if round.GetCommitted() {
		Linef(w, "There is nothing to apply: the last round is making its moves itself.")
		return nil
	}
	if round.GetAdviceId() == "" {
		Linef(w, "There is nothing to apply.")
		Linef(w, "Last round: %s.", cmp.Or(round.GetReason(), "none has run yet"))
		if len(round.GetOwnerCommands()) > 0 {
			Linef(w, "These moves would raise the minimum yield, and only the guests' owners may make them:")
		}
		for _, command := range round.GetOwnerCommands() {
			Linef(w, "  %s", command)
		}
		return nil
	}
	Linef(w, "These moves take the planned minimum yield from %.2f to %.2f, and send about %s.", round.MinYieldBefore, round.MinYieldAfter, units.FormatSize(round.Bytes))
	err := moves(w, round.Moves)
	Linef(w, "To make them: vcsched advice apply %s", round.AdviceId)
	return err
}

// Preview prints who would gain and who would lose under caps. It prints nothing for nil.
func Preview(w io.Writer, preview *pb.Preview) error {
	if preview == nil {
		return nil
	} else if len(preview.Shifts) == 0 {
		Linef(w, "With mode=caps, no VM's yield is known to change much.")
		return nil
	}
	Linef(w, "With mode=caps, %s would gain and %s would lose:", units.Count(preview.Gainers, "VM"), units.Count(preview.Losers, "VM"))
	table := terminal.NewTable(w, "VM", "HOST", "YIELD NOW", "PLANNED", "CHANGE")
	for _, shift := range preview.Shifts {
		table.Row(shift.VmName, shift.Host, decimal(shift.Yield), decimal(shift.PlannedYield), fmt.Sprintf("%+.2f", shift.PlannedYield-shift.Yield))
	}
	return table.Flush()
}

func moves(w io.Writer, moves []*pb.Move) error {
	table := terminal.NewTable(w, "VM", "FROM", "TO", "SIZE", "WHY")
	for _, move := range moves {
		table.Row(move.VmName, move.Source, move.Target, units.FormatSize(move.Bytes), move.Reason)
	}
	return table.Flush()
}
