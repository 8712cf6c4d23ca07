package picture

import (
	"maps"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// BudgetLeft returns the bytes that new migrations may send, or -1 for no limit. A migration
// counts at its allowance until it ends, and then at its real bytes for one whole window.
func (p *Picture) BudgetLeft() int64 {
	return p.budgetLeft(func(m *pb.Migration) int64 { return max(m.Allowance, m.Estimate) })
}

// BudgetExpected is BudgetLeft once the migrations under way have cost what is expected.
func (p *Picture) BudgetExpected() int64 { return p.budgetLeft((*pb.Migration).GetEstimate) }

func (p *Picture) budgetLeft(reserved func(*pb.Migration) int64) int64 {
	left := p.Settings.GetBudget()
	if left < 0 {
		return -1
	}
	for _, migration := range p.State.Migrations {
		if !Ended(migration) {
			left -= reserved(migration)
		} else if p.InWindow(migration) {
			left -= migration.Bytes
		}
	}
	return max(0, left)
}

// InWindow reports whether an ended migration still counts against the budget.
func (p *Picture) InWindow(migration *pb.Migration) bool {
	return p.Now-migration.PhaseSince.AsDuration() < p.Settings.BudgetWindow.AsDuration()
}

// Status returns what a host last told of a migration, or nil.
func (h *Host) Status(migration *pb.Migration) *pb.MigrationStatus {
	for _, status := range h.Report.GetProgress().GetMigrations() {
		if status.Id == migration.Id {
			return status
		}
	}
	return nil
}

// Crossed returns the bytes that a migration's two ends have told of so far.
func (p *Picture) Crossed(migration *pb.Migration) int64 {
	return max(migration.Bytes, p.Host(migration.Source).Status(migration).GetBytes(), p.Host(migration.Target).Status(migration).GetBytes())
}

// WhyUnaffordable says that moves of some cost must wait for the budget once the planned ones
// are made, and for how long.
func (p *Picture) WhyUnaffordable(cost int64, planned []*pb.Move) *reason.Reason {
	var taken int64
	for _, move := range planned {
		taken += move.Bytes
	}
	budget, left := p.Settings.GetBudget(), max(0, p.BudgetLeft()-taken)
	switch {
	case budget < 0 || cost <= left:
		return nil
	case cost > budget:
		return reason.OverBudget.With(reason.Size(cost), reason.Size(budget))
	}
	// Charges expire oldest first, and those of the moves under way after a whole window.
	window := p.Settings.BudgetWindow.AsDuration()
	later, wait := *p, window
	ends := map[time.Duration]bool{}
	for _, migration := range p.State.Migrations {
		if Ended(migration) && p.InWindow(migration) {
			ends[migration.PhaseSince.AsDuration()] = true
		}
	}
	for _, end := range slices.Sorted(maps.Keys(ends)) {
		later.Now = end + window
		if later.BudgetLeft()-taken >= cost {
			wait = later.Now - p.Now
			break
		}
	}
	return reason.BudgetSpent.With(reason.Size(cost), reason.Size(left), reason.Size(budget), wait.Round(time.Second))
}
