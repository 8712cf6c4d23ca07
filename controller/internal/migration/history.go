package migration

import (
	"cmp"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// historyKept is how many ended migrations keep their own records.
	historyKept = 100
	// slots is into how many parts the budget's window is cut, for the ended migrations before those.
	slots = 64
)

// foldHistory bounds the ended migrations in the state, however fast VMs move. Of the older ones
// only the charge to the budget matters, so those that ended in one slot of the window become
// one record. It expires with the last of them: late by one slot at most, and never early.
//
// The plans that were active in p are left whole, since their moves look at each other.
func foldHistory(e *edit.Editor, p *picture.Picture) {
	active := map[uint64]bool{}
	for _, m := range p.Active {
		active[m.Plan] = true
	}
	var ended []*pb.Migration
	for _, m := range e.State.Migrations {
		if picture.Ended(m) && !active[m.Plan] {
			ended = append(ended, m)
		}
	}
	slices.SortFunc(ended, func(a, b *pb.Migration) int {
		return cmp.Or(cmp.Compare(picture.ChargedSince(a), picture.ChargedSince(b)), cmp.Compare(a.Id, b.Id))
	})
	slot, sums := p.Settings.BudgetWindow.AsDuration()/slots, map[time.Duration]*pb.Migration{}
	for _, m := range ended[:max(0, len(ended)-historyKept)] {
		delete(e.State.Migrations, key(m.Id))
		if !p.InWindow(m) {
			continue
		}
		at := picture.ChargedSince(m) / slot
		if sums[at] == nil {
			sums[at] = &pb.Migration{Id: m.Id, Phase: pb.Phase_PHASE_DONE}
			e.State.Migrations[key(m.Id)] = sums[at]
		}
		sum := sums[at]
		sum.Bytes, sum.Folded, sum.PhaseSince = sum.Bytes+m.Bytes, sum.Folded+max(m.Folded, 1), cmp.Or(m.ChargedSince, m.PhaseSince)
	}
}
