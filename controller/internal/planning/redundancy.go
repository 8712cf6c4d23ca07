package planning

import (
	"context"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

const (
	// maxMended bounds the domains that one round tries to make room for.
	maxMended = 4
	// mendTries bounds the plans for each, since one may only shift the trouble to its target.
	mendTries = 3
)

// Redundancy says whether a restart would succeed, whichever domain failed now.
func Redundancy(ctx context.Context, m *model.Model) *pb.Redundancy {
	return redundancy(m, m.Exposures(ctx))
}

func redundancy(m *model.Model, exposures []model.Exposure) *pb.Redundancy {
	result := &pb.Redundancy{}
	for _, exposure := range exposures {
		result.UncoveredHosts = append(result.UncoveredHosts, exposure.Hosts...)
	}
	result.UncoveredHosts = slices.Compact(slices.Sorted(slices.Values(result.UncoveredHosts)))
	var lost reason.Names
	for _, record := range m.Picture.Waiting() {
		if record.Errand == pb.Errand_ERRAND_UNSPECIFIED {
			lost = append(lost, record.Name)
		}
	}
	var why *reason.Reason
	// A host that is shutting down for standby holds nothing, and is about to be down.
	unheard := slices.DeleteFunc(m.Picture.Unheard(), func(name string) bool { return m.Picture.Host(name).ShuttingDown() })
	switch {
	case len(unheard) > 0:
		why = reason.Unheard.With(reason.Names(unheard))
	case len(m.Domains()) < 2:
		why = reason.Alone.With(m.DomainKind())
	case len(m.Domains()) <= m.SpareHosts:
		why = reason.TooFew.With(m.SpareHosts, m.DomainKind())
	case len(exposures) > 0:
		why = reason.Uncovered.With(exposures[0].Name, exposures[0].Why)
	case len(lost) > 0:
		why = reason.StillLost.With(lost)
	default:
		result.Holds, why = true, covered(m)
	}
	result.Reason = why.String()
	return result
}

func covered(m *model.Model) *reason.Reason {
	if m.SpareHosts <= 1 {
		return reason.Covered.With(m.DomainKind())
	} else if _, all := m.Failures(); !all {
		return reason.HardestCovered.With(m.SpareHosts, m.DomainKind())
	}
	return reason.AllCovered.With(m.SpareHosts, m.DomainKind())
}

// newlyExposed lists the domains that are exposed after, and were not before.
func newlyExposed(before, after []model.Exposure) []model.Exposure {
	was := map[string]bool{}
	for _, exposure := range before {
		was[exposure.Name] = true
	}
	return slices.DeleteFunc(slices.Clone(after), func(exposure model.Exposure) bool { return was[exposure.Name] })
}

// mend plans moves that cover an exposed domain, and expose no other. They are the moves that
// would make room for its restarts, made ahead of time.
func (r *round) mend(ctx context.Context) error {
	if !r.p.Settings.GetNPlusOne() || r.p.Moving() || len(r.p.Unheard()) > 0 {
		return nil
	}
	refuge := r.m.NewRefuge()
	for n := range min(len(r.exposures), maxMended) {
		// Each round begins elsewhere, so that hopeless domains do not hide the others.
		domain := r.exposures[(r.number*maxMended+n)%len(r.exposures)].Domain
		if len(r.exposures) <= maxMended {
			domain = r.exposures[n].Domain
		}
		lost, why := refuge.Lose(domain)
		if why != nil {
			continue
		}
		moves, err := r.cover(ctx, domain, lost)
		if err != nil {
			return err
		}
		if len(moves) > 0 {
			return r.propose(moves, "these moves restore the room for the VMs of "+domain.Name+" (N+1)")
		}
	}
	return nil
}

func (r *round) cover(ctx context.Context, domain model.Domain, lost []model.Newcomer) ([]*pb.Move, error) {
	rest := r.m.Failing(domain)
	rest.Free(makesRoom)
	rest.LimitBytes(r.p.BudgetLeft())
	for range mendTries {
		with := rest.With(lost)
		plan, err := with.Admit(ctx)
		if err != nil || len(plan.Unplaced) > 0 || len(plan.Migrations) == 0 {
			return nil, err
		}
		moves := with.Moves(plan.Migrations)
		after := r.m.After(moves).Exposures(ctx)
		if len(after) < len(r.exposures) && len(newlyExposed(r.exposures, after)) == 0 && r.m.WhyRefused(moves) == nil {
			for _, move := range moves {
				move.Reason = reason.MendsRedundancy.With(domain.Name).String()
			}
			return moves, nil
		}
		// The next try must do without the last move.
		last := plan.Migrations[len(plan.Migrations)-1]
		vm := &rest.VMs[slices.IndexFunc(rest.VMs, func(vm sched.VM) bool { return vm.Name == last.VM })]
		vm.Avoid = append(slices.Clip(vm.Avoid), last.To)
	}
	return nil, nil
}

// keepRedundant cuts a balancing plan short where its later moves would expose a domain. It
// cuts only where the plan can end: with no together group split, and no VM parked.
func (r *round) keepRedundant(ctx context.Context) error {
	all := r.Round.Moves
	moves := all
	for ; len(moves) > 0; moves = moves[:len(moves)-1] {
		parked := slices.ContainsFunc(all[len(moves):], func(later *pb.Move) bool {
			return slices.ContainsFunc(moves, func(move *pb.Move) bool { return move.VmUuid == later.VmUuid })
		})
		if !parked && r.m.WhyRefused(moves) == nil && len(newlyExposed(r.exposures, r.m.After(moves).Exposures(ctx))) == 0 {
			break
		}
	}
	if len(moves) == len(all) {
		return nil
	}
	const why = "further moves would leave no room for a failed host's VMs (N+1)"
	after, err := sched.Evaluate(r.m.After(moves).Problem)
	if err != nil {
		return err
	}
	if after.MinYield <= r.Round.MinYieldBefore {
		moves, after.MinYield = nil, r.Round.MinYieldBefore
	}
	r.take(moves, after.MinYield, why)
	return nil
}
