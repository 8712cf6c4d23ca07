package listing

import (
	"cmp"
	"io"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Migrations prints a row for each migration.
func Migrations(w io.Writer, migrations []*pb.Migration) error {
	table := terminal.NewTable(w, "ID", "VM", "FROM", "TO", "PHASE", "SENT", "WHY")
	for _, m := range migrations {
		table.Row(m.Id, m.VmName, m.Source, m.Target, Word(m.Phase), units.FormatSize(m.Bytes), cmp.Or(m.Error, m.Reason))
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
		Linef(w, "There is nothing to apply: %s.", cmp.Or(round.GetReason(), "no round has run yet"))
		if len(round.GetOwnerCommands()) > 0 {
			Linef(w, "These moves would raise the minimum yield, and only the guests' owners may make them:")
		}
		for _, command := range round.GetOwnerCommands() {
			Linef(w, "  %s", command)
		}
		return nil
	}
	Linef(w, "These moves take the minimum yield from %.2f to %.2f, and send about %s.", round.MinYieldBefore, round.MinYieldAfter, units.FormatSize(round.Bytes))
	err := moves(w, round.Moves)
	Linef(w, "To make them: vcsched advice apply %s", round.AdviceId)
	return err
}

func moves(w io.Writer, moves []*pb.Move) error {
	table := terminal.NewTable(w, "VM", "FROM", "TO", "SIZE", "WHY")
	for _, move := range moves {
		table.Row(move.VmName, move.Source, move.Target, units.FormatSize(move.Bytes), move.Reason)
	}
	return table.Flush()
}
