// Package planning plans the leader's rounds. It reads a picture and changes nothing, so it
// runs outside the log's lock.
//
// A round's outcome is moves, which are either committed or given as advice, and the VMs
// that are stuck: they should move and cannot. Redundancy, or N+1, means that the VMs of any
// one host could be restarted on the rest.
package planning

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Outcome is what a round has planned.
type Outcome struct {
	Round *pb.Round
	// Act means that the moves are to be committed. Otherwise they are advice.
	Act bool
	// Requested moves are those of a drain or a return, so they run in any mode.
	Requested    bool
	IgnoreBudget bool
	// Balancing moves are those that rest in a window.
	Balancing  bool
	Stuck      Stuck
	Redundancy *pb.Redundancy
}

// Planner plans one leader's rounds. Its zero value is ready.
type Planner struct {
	// Algorithms are those that the setting algorithm may name, beside the built-in ones.
	Algorithms sched.Placers
	// Refusal says why that algorithm's last answer was not taken, or is nil.
	Refusal error

	policy policy.Policy
	rounds int
}

// round is an outcome in the making.
type round struct {
	*Outcome
	p         *picture.Picture
	m         *model.Model
	planner   *Planner
	number    int
	exposures []model.Exposure
	before    sched.Plan
}

// Round plans on a picture, around the moves that are queued or under way. It tries its concerns in the order of their claim, and the first
// that wants moves has the round. One that fails keeps none of the others from theirs, so there
// is an outcome even beside an error.
func (planner *Planner) Round(ctx context.Context, p *picture.Picture) (*Outcome, error) {
	planner.rounds++
	r := &round{p: p, m: model.Settled(p), planner: planner, number: planner.rounds}
	r.exposures = r.m.Exposures(ctx)
	r.Outcome = &Outcome{Round: &pb.Round{MinYieldBefore: 1, MinYieldAfter: 1}, Stuck: Stuck{}, Redundancy: redundancy(r.m, r.exposures)}
	if len(r.m.Hosts) == 0 {
		r.Round.Reason = "no host is reporting"
		return r.Outcome, nil
	}
	var err error
	if r.before, err = sched.Evaluate(r.m.Problem); err != nil {
		r.Round.Reason = "the cluster could not be evaluated"
		return r.Outcome, err
	}
	r.Round.MinYieldBefore, r.Round.MinYieldAfter = r.before.MinYield, r.before.MinYield
	for _, concern := range []func(context.Context) error{r.drain, r.bringHome, r.adviseRoom, r.unsqueeze, r.mend, r.balance, r.adviseOwners} {
		if len(r.Round.Moves) == 0 {
			err = errors.Join(err, concern(ctx))
		}
	}
	r.keepRoom(ctx)
	r.conclude()
	return r.Outcome, err
}

// keepRoom withdraws a plan that would take the room of VMs that may soon have to be restarted.
func (r *round) keepRoom(ctx context.Context) {
	if len(r.Round.Moves) == 0 || !r.m.Strands(ctx, r.m.After(r.Round.Moves)) {
		return
	}
	why := reason.RoomKept.With()
	for _, move := range r.Round.Moves {
		if r.Requested {
			r.Stuck[move.VmUuid] = why
		}
	}
	r.take(nil, r.Round.MinYieldBefore, why.String())
	r.Act, r.Requested = false, false
}

// conclude decides whether moves that no operator asked for are made.
func (r *round) conclude() {
	switch {
	case r.Requested:
	case len(r.Round.Moves) == 0:
		r.Round.Reason += hindranceText(r.m, r.before)
		if unheard := r.p.Unheard(); len(unheard) > 0 {
			r.Round.Reason = fmt.Sprintf("%d of %d hosts do not report, so their VMs are frozen; on the rest, %s", len(unheard), len(r.p.Hosts), r.Round.Reason)
		}
	case r.p.Paused():
		r.Round.Reason = "migrations are paused; " + r.Round.Reason
	case r.p.Settings.GetMode() != pb.Mode_MODE_FULL:
		r.Round.Reason = "only advice, since the mode is not full; " + r.Round.Reason
	default:
		r.Act = true
	}
}

func (r *round) balance(ctx context.Context) error {
	p, m := r.p, r.m.Clone()
	demands := freeToBalance(m)
	if p.Resting() {
		return r.rest(ctx, m)
	}
	algorithm := sched.Algorithm(p.Settings.GetAlgorithm())
	decision, refusal, err := r.planner.policy.Follow(ctx, r.planner.Algorithms, algorithm, p.Now, policy.SettingsOf(p.Settings), m.Problem, demands)
	if err != nil {
		return err
	}
	r.planner.Refusal = refusal
	maps.Copy(r.Stuck, stuckIn(m, decision.Plan, func(vm *picture.VM) bool { return r.Stuck[vm.UUID] == nil }))
	if refusal != nil && len(decision.Plan.Migrations) == 0 {
		r.Round.Reason = "no moves: " + trouble.Line(refusal)
		return nil
	}
	if decision.Wait != nil {
		r.Round.Reason = reason.Waiting(*decision.Wait).String()
		return nil
	}
	if decision.Surge {
		r.Round.Surge, r.Round.MinYieldBefore, r.m = true, decision.Before, r.m.AtFreshNeeds()
	}
	r.take(m.Moves(decision.Plan.Migrations), decision.Plan.MinYield, r.summary(decision.Plan).String())
	if r.Balancing = !slices.ContainsFunc(decision.Plan.Migrations, obeys); !p.Settings.GetNPlusOne() || !r.Balancing {
		return nil
	}
	return r.keepRedundant(ctx)
}

// rest plans only the moves that hard rules call for. It takes a model whose VMs have been freed.
func (r *round) rest(ctx context.Context, m *model.Model) error {
	// A gain has to last for hold_time once the window is over.
	r.planner.policy, r.planner.Refusal, r.Round.Reason = policy.Policy{}, nil, "no moves: "+reason.Rests.With().String()
	m.Scope = sched.ForRules
	for i := range m.VMs {
		m.VMs[i].SoftApart, m.VMs[i].SoftApartZones, m.VMs[i].Prefer = nil, nil, nil
	}
	plan, err := sched.Solve(ctx, m.Problem, sched.Auto)
	maps.Copy(r.Stuck, stuckIn(m, plan, func(vm *picture.VM) bool { return r.Stuck[vm.UUID] == nil }))
	if len(plan.Migrations) > 0 {
		r.take(m.Moves(plan.Migrations), plan.MinYield, r.summary(plan).String())
	}
	return err
}

// Preview plans the round that a picture calls for, as if its gains had lasted, and with no bound on its moves.
func Preview(ctx context.Context, p *picture.Picture, algorithms sched.Placers) (*pb.Round, error) {
	settings := proto.CloneOf(p.Settings)
	settings.HoldTime, settings.MaxMovesPerRound = durationpb.New(0), new(uint32(0))
	outcome, err := (&Planner{Algorithms: algorithms}).Round(ctx, p.WithSettings(settings))
	return outcome.Round, err
}

// freeToBalance frees the VMs that balancing may move within the budget, and returns the demands of all.
func freeToBalance(m *model.Model) []policy.Demand {
	cooling := map[*picture.VM]bool{}
	m.Free(func(vm *picture.VM, held *reason.Reason) bool {
		if held.Is(reason.Cooling) {
			cooling[vm] = true
		}
		return !held.Is(reason.OverBudget)
	})
	m.LimitBytes(m.Picture.BudgetLeft())
	demands := make([]policy.Demand, len(m.Guests))
	for i, vm := range m.Guests {
		demands[i].Fresh, demands[i].Cooling = sched.Cores(vm.FreshNeed()), cooling[vm]
		if vm.Measured() {
			demands[i].Deviation = sched.Cores(vm.Report.NeedDeviation)
			demands[i].Awaited = vm.Report.NeedAwaited && m.Picture.Settings.GetMode() != pb.Mode_MODE_OBSERVE
		}
	}
	return demands
}

// summary says what a plan does, in the round's own figures.
func (r *round) summary(plan sched.Plan) *reason.Reason {
	before, left, budget := r.Round.MinYieldBefore, r.p.BudgetLeft(), r.p.Budget()
	count, size := units.Count(len(plan.Migrations), "move"), reason.Size(plan.MigratedBytes)
	switch obstacle := plan.Obstacle; {
	case len(plan.Migrations) > 0 && math.Abs(plan.MinYield-before) < 0.005:
		return reason.MovesLevel.With(count, size, before)
	case len(plan.Migrations) > 0:
		return reason.Moves.With(count, size, before, plan.MinYield)
	case before >= Satisfied:
		return reason.EnoughCPU.With()
	case left >= 0 && left < budget && (left == 0 || obstacle.Bytes > obstacle.Limit):
		// The planner knows only what is left, and would call that the budget.
		return reason.AwaitsBudget.With(before, reason.Size(left), reason.Size(budget))
	case obstacle.Kind != "":
		return reason.StaysLow.With(before, ", "+obstacle.String())
	}
	return reason.StaysLow.With(before, "")
}

// obeys reports whether a drain or a hard rule calls for a move. Those come before N+1.
func obeys(m sched.Migration) bool {
	return slices.Contains([]sched.ReasonKind{sched.HostDrains, sched.NotAllowed, sched.SharesHost, sched.SharesZone, sched.JoinsGroup, sched.AwayFromGroup}, m.Why.Kind)
}

// propose takes moves that come with no yield of their own.
func (r *round) propose(moves []*pb.Move, why string) error {
	after, err := sched.Evaluate(r.m.After(moves).Problem)
	if err == nil {
		r.take(moves, after.MinYield, why)
	}
	return err
}

func (r *round) take(moves []*pb.Move, minYield float64, why string) {
	r.Round.Moves, r.Round.MinYieldAfter, r.Round.Reason, r.Round.Bytes = moves, minYield, why, migration.Cost(r.p, moves)
}

// hindranceText adds what the planner could not know: why the worst host's VMs were pinned for it.
func hindranceText(m *model.Model, current sched.Plan) string {
	worst := slices.IndexFunc(current.VMs, func(vm sched.Allocation) bool { return vm.Yield == current.MinYield })
	if worst < 0 || current.MinYield >= 1 || m.Picture.Budget() == 0 {
		return ""
	}
	var first string
	held := 0
	for i, vm := range m.Guests {
		if m.VMs[i].Host != current.VMs[worst].Host {
			continue
		}
		if why := model.WhyHeld(m.Picture, vm); why != nil {
			held++
			if held == 1 {
				first = fmt.Sprintf("; on %s, %s stays because %s", m.VMs[i].Host, vm.Name, why)
			}
		}
	}
	if held > 1 {
		return fmt.Sprintf("%s (%d more there cannot move)", first, held-1)
	}
	return first
}
