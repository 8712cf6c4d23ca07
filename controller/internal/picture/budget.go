package picture

import (
	"cmp"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/settings"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Budget is B, or -1 for no limit. Unless an operator has set it, it grows with the largest VM, so that each can be moved.
func (p *Picture) Budget() int64 { return p.budget() }

func (p *Picture) findBudget() int64 {
	if p.OperatorSetBudget() {
		return p.Settings.GetBudget()
	}
	return p.DefaultBudget()
}

// DefaultBudget is B while no operator has set it.
func (p *Picture) DefaultBudget() int64 {
	budget := settings.Effective(nil).GetBudget()
	for _, vm := range p.VMs() {
		// Whole GiB keep the figure still while a guest's overhead varies.
		budget = max(budget, (max(2*vm.Footprint(), vm.MoveCost())+1<<30-1)>>30<<30)
	}
	return budget
}

// OperatorSetBudget reports whether B is an operator's own figure.
func (p *Picture) OperatorSetBudget() bool {
	return p.State.Settings != nil && p.State.Settings.Budget != nil
}

// BudgetLeft returns the bytes that new plans may use, or -1 for no limit. It takes the
// migrations that are queued or under way at what they are expected to cost.
func (p *Picture) BudgetLeft() int64 {
	return p.budgetLeft(func(m *pb.Migration) int64 { return max(m.Estimate, p.Crossed(m)) })
}

// Grantable returns the bytes that a migration may be granted as it starts, or -1 for no limit. It takes those
// under way at all that they may still send, so that B holds whatever they do. One that is queued has no grant yet.
func (p *Picture) Grantable() int64 {
	return p.budgetLeft(func(m *pb.Migration) int64 {
		if m.Phase == pb.Phase_PHASE_QUEUED {
			return 0
		}
		return cmp.Or(m.Allowance, max(m.Estimate, p.Crossed(m)))
	})
}

func (p *Picture) budgetLeft(reserved func(*pb.Migration) int64) int64 {
	left := p.Budget()
	if left < 0 {
		return -1
	}
	for _, migration := range p.State.Migrations {
		if !Charged(migration) {
			left -= reserved(migration)
		} else if p.InWindow(migration) {
			left -= migration.Bytes
		}
	}
	return max(0, left)
}

// Charged reports whether a migration can send no more. It then counts at its real bytes, for one whole window.
func Charged(migration *pb.Migration) bool { return migration.ChargedSince != nil || Ended(migration) }

// ChargedSince is when a migration began to count at its real bytes.
func ChargedSince(migration *pb.Migration) time.Duration {
	return cmp.Or(migration.ChargedSince, migration.PhaseSince).AsDuration()
}

// InWindow reports whether a migration that has been charged still counts against the budget.
func (p *Picture) InWindow(migration *pb.Migration) bool {
	return p.Now-ChargedSince(migration) < p.Settings.BudgetWindow.AsDuration()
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

// WhyUnaffordable says that moves which need some bytes must wait for the budget once the planned ones
// are made, and for how long.
func (p *Picture) WhyUnaffordable(need int64, planned []*pb.Move) *reason.Reason {
	var taken int64
	for _, move := range planned {
		taken += move.Bytes
	}
	budget, left := p.Budget(), max(0, p.BudgetLeft()-taken)
	switch {
	case budget < 0 || need <= left:
		return nil
	case need > budget:
		return reason.OverBudget.With(reason.Size(need), reason.Size(budget))
	}
	future := p.Forecast()
	future.charge(taken)
	future.await(need)
	return reason.BudgetSpent.With(reason.Size(need), reason.Size(left), reason.Size(budget), future.Waited.Round(time.Second))
}

// Forecast plays moves through, one after the other, against the budget as its charges expire.
type Forecast struct {
	p *Picture
	// Copied and Waited are the time that the moves have taken so far, and that spent waiting for the budget.
	Copied, Waited time.Duration
	// charges are by rising time of expiry, from the picture's present.
	charges []charge
}

type charge struct {
	bytes   int64
	expires time.Duration
}

// Forecast begins with what has been charged. The migrations under way are taken to end now.
func (p *Picture) Forecast() *Forecast {
	f := &Forecast{p: p}
	for _, m := range p.State.Migrations {
		if !Charged(m) {
			f.charge(max(m.Estimate, p.Crossed(m)))
		} else if p.InWindow(m) {
			f.charges = append(f.charges, charge{m.Bytes, ChargedSince(m) + p.Settings.BudgetWindow.AsDuration() - p.Now})
		}
	}
	slices.SortFunc(f.charges, func(a, b charge) int { return cmp.Compare(a.expires, b.expires) })
	return f
}

// Move adds a move of a VM between two hosts. With no target it goes to any.
func (f *Forecast) Move(vm *VM, source, target string, ignoreBudget bool) {
	if target != "" {
		vm = vm.BoundFor(f.p.Host(target))
	}
	if !ignoreBudget {
		f.await(vm.MoveNeed())
	}
	f.Copied += f.p.CopyTime(vm.MoveCost(), source, target)
	f.charge(vm.MoveCost())
}

// Time is how long all the moves take.
func (f *Forecast) Time() time.Duration { return f.Copied + f.Waited }

func (f *Forecast) charge(bytes int64) {
	f.charges = append(f.charges, charge{bytes, f.Time() + f.p.Settings.BudgetWindow.AsDuration()})
}

// await lets the oldest charges expire until the budget has some bytes.
func (f *Forecast) await(need int64) {
	left := f.p.Budget()
	if left < 0 {
		return
	}
	for _, c := range f.charges {
		left -= c.bytes
	}
	for ; left < need && len(f.charges) > 0; f.charges = f.charges[1:] {
		left, f.Waited = left+f.charges[0].bytes, f.Waited+max(0, f.charges[0].expires-f.Time())
	}
}
