package listing

import (
	"io"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Applied prints what a policy file has changed, or in a dry run would change.
func Applied(w io.Writer, response *pb.ApplyPolicyResponse, dryRun bool) error {
	list := func(heading string, lines []string) {
		Linef(w, "%s", heading)
		for _, line := range lines {
			Linef(w, "  %s", line)
		}
	}
	switch {
	case len(response.Changes) == 0:
		Linef(w, "The policy is in force already, so nothing changes.")
	case dryRun:
		list("The policy would make these changes:", response.Changes)
	default:
		list("The policy is in force, with these changes:", response.Changes)
	}
	if len(response.Kept) > 0 {
		list("These were set by commands, and stay unless --prune is given:", response.Kept)
	}
	if dryRun {
		Linef(w, "The next round: %s.", response.Reason)
	}
	return section(w, response.Moves, moves)
}

// sources prints where each value of a VM or a host comes from.
func sources(w io.Writer, all []*pb.Source) error {
	table := terminal.NewTable(w, "KEY", "VALUE", "FROM")
	for _, source := range all {
		table.Row(source.Key, source.Value, source.From)
	}
	return table.Flush()
}
