package planning

import (
	"cmp"
	"context"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Restarts is a plan for the lost VMs.
type Restarts struct {
	// Newcomers have a host in Hosts, index for index, and come by falling priority. Some may have
	// to wait for Moves, or for moves under way, so each start must pass the check of its moment.
	Newcomers []model.Newcomer
	Hosts     []string
	// Moves make room. They are to be committed first.
	Moves []*pb.Move
	// Tight means that guests must shrink for the newcomers.
	Tight bool
	// Waiting says why the other VMs have no host.
	Waiting []*reason.Reason

	// advice would make room, if the mode allowed it.
	advice []*pb.Move
	// unplaced has the planner's reason for each newcomer that has no host, by name.
	unplaced map[string]sched.Stuck
}

// makesRoom frees the VMs that may be moved for the sake of others.
func makesRoom(vm *picture.VM, held *reason.Reason) bool {
	return !held.Is(reason.OverBudget) && !vm.Host.Draining()
}

// PlanRestarts places all the lost VMs together. If they do not all fit it counts on the moves
// under way, then on moves of its own, and last on guests that may shrink. It waits for every host to report, since a lost VM
// could have been moved there by hand.
func PlanRestarts(ctx context.Context, p *picture.Picture) (*Restarts, error) {
	records := p.Waiting()
	if unheard := p.Unheard(); len(records) > 0 && len(unheard) > 0 {
		return &Restarts{Waiting: []*reason.Reason{reason.AwaitsHosts.With(units.Count(len(records), "VM"), reason.Names(unheard))}}, nil
	} else if len(records) == 0 {
		return &Restarts{}, nil
	}
	m := model.Settled(p)
	var lost []model.Newcomer
	var waiting []*reason.Reason
	for _, record := range records {
		// One that has a copy somewhere is in the model already.
		if vm := p.VM(record.Uuid); vm.Destination() == "" {
			if newcomer, why := m.Restarted(vm); why != nil {
				waiting = append(waiting, reason.AwaitsRestart.With(vm.Name, why))
			} else {
				lost = append(lost, newcomer)
			}
		}
	}
	slices.SortStableFunc(lost, func(a, b model.Newcomer) int { return cmp.Compare(priority(b), priority(a)) })
	best, err := bestRestarts(ctx, m, lost)
	if err != nil {
		return nil, err
	}
	best.Waiting = waiting
	for _, newcomer := range lost {
		if left, ok := best.unplaced[newcomer.Name]; ok {
			why := m.WithTie(newcomer, m.WhyLeft(left))
			if len(best.advice) > 0 {
				why = reason.RoomAdvised.With(why)
			}
			best.Waiting = append(best.Waiting, reason.AwaitsRestart.With(newcomer.Name, why))
		}
	}
	return best, nil
}

func priority(newcomer model.Newcomer) float64 { return cmp.Or(newcomer.Record.Wish.GetPriority(), 1) }

func bestRestarts(ctx context.Context, m *model.Model, lost []model.Newcomer) (*Restarts, error) {
	if len(lost) == 0 {
		return &Restarts{}, nil
	}
	p := m.Picture
	asItIs := func() (sched.Plan, error) { return m.With(lost).Admit(ctx) }
	asPromised := func() (sched.Plan, error) { return m.NewRefuge().Shelter(ctx, lost, model.Domain{}) }
	afterMoves := func() (sched.Plan, error) { return model.At(p, model.Finished).With(lost).Admit(ctx) }
	byMoves := func() (sched.Plan, error) {
		free := m.Clone()
		free.Free(makesRoom)
		free.LimitBytes(p.BudgetLeft())
		return free.With(lost).Admit(ctx)
	}
	tries := []func() (sched.Plan, error){asItIs, asPromised}
	if p.Moving() {
		tries = append(tries, afterMoves)
	}
	if !p.Queued() {
		tries = append(tries, byMoves)
	}
	if shrinking := m.Shrinking(); shrinking != m {
		tries = append(tries, func() (sched.Plan, error) { return shrinking.With(lost).Admit(ctx) })
	}
	var best *Restarts
	for _, try := range tries {
		plan, err := try()
		if err != nil && best == nil {
			return nil, err
		} else if err != nil {
			// What has been found must not wait for something better.
			continue
		}
		next := restartsOf(plan, lost)
		next.Moves = m.Moves(plan.Migrations)
		switch {
		case best != nil && !next.beats(best):
		case len(next.Moves) == 0 || p.Settings.GetMode() == pb.Mode_MODE_FULL && migration.WhyRefused(p, migration.Request{Moves: next.Moves}) == nil:
			best = next
		default:
			best.advice = next.Moves
		}
		if len(best.unplaced) == 0 {
			break
		}
	}
	return best, nil
}

func restartsOf(plan sched.Plan, lost []model.Newcomer) *Restarts {
	r := &Restarts{Tight: len(plan.Shrinks) > 0, unplaced: map[string]sched.Stuck{}}
	for _, left := range plan.Unplaced {
		r.unplaced[left.VM] = left
	}
	for i, allocation := range plan.VMs[len(plan.VMs)-len(lost):] {
		if allocation.Host != "" {
			r.Newcomers, r.Hosts = append(r.Newcomers, lost[i]), append(r.Hosts, allocation.Host)
		}
	}
	return r
}

// beats reports whether a plan starts more VMs than another, at the highest priority where they differ.
func (r *Restarts) beats(other *Restarts) bool {
	priorities := func(r *Restarts) (all []float64) {
		for _, newcomer := range r.Newcomers {
			all = append(all, priority(newcomer))
		}
		return all
	}
	return slices.Compare(priorities(r), priorities(other)) > 0
}

// adviseRoom advises the moves that would make room for restarts, where the mode does not make them.
func (r *round) adviseRoom(ctx context.Context) error {
	if r.p.Settings.GetMode() == pb.Mode_MODE_FULL {
		return nil
	}
	restarts, err := PlanRestarts(ctx, r.p)
	if err != nil || len(restarts.advice) == 0 {
		return err
	}
	return r.propose(restarts.advice, "these moves make room for VMs that wait to be restarted")
}
