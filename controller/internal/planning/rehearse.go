package planning

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Turn asks a rehearsal to empty one host.
type Turn struct {
	Host         string
	IgnoreBudget bool
	// Cycles means that the host then goes back to its intent, and if that is up, gets its VMs back.
	Cycles bool
}

// Played is what a turn came to.
type Played struct {
	Turn
	Moves []*pb.Move
	// Stays has the VMs that could not leave, and Away those that could not come home.
	Stays, Away []Held
	// MinYield is the cluster's lowest while the host is empty.
	MinYield float64
	// Copied and Waited are the time spent copying, and waiting for the budget.
	Copied, Waited time.Duration
	// Skipped means that time ran out before this turn, so that only what holds its VMs themselves is known.
	Skipped bool
}

// Held is a VM that does not move, and why.
type Held struct {
	VM  string
	Why *reason.Reason
}

// Rehearsal is some turns, played through.
type Rehearsal struct {
	MinYieldBefore float64
	Turns          []Played
}

// Rehearse plays turns through, one after the other, with the planner that the rounds use and on today's needs.
// It takes every move to arrive, and waits out the budget. Turns that begin after limit are skipped.
func Rehearse(ctx context.Context, now *picture.Picture, turns []Turn, limit time.Duration) (*Rehearsal, error) {
	before, err := sched.Evaluate(model.Settled(now).Problem)
	if err != nil {
		return nil, err
	}
	var closed []string
	for _, host := range now.Hosts {
		if host.Draining() {
			closed = append(closed, host.Name)
		}
	}
	// Until its turn, a host that is draining already only takes no VMs.
	s := stage{now: now, future: now.Forecast(), p: now.Eventually().SupposingHosts(closed, func(host *picture.Host) {
		setIntent(host, pb.HostState_HOST_STATE_CORDONED, false)
	})}
	rehearsal, began := &Rehearsal{MinYieldBefore: before.MinYield}, time.Now()
	for len(turns) > 0 && time.Since(began) <= limit {
		played := Played{Turn: turns[0], MinYield: before.MinYield}
		if err := s.play(ctx, &played); err != nil {
			return nil, err
		}
		rehearsal.Turns, turns = append(rehearsal.Turns, played), turns[1:]
	}
	rest := s.draining(turns...)
	for _, turn := range turns {
		rehearsal.Turns = append(rehearsal.Turns, Played{Turn: turn, Skipped: true, MinYield: before.MinYield, Stays: held(rest, nil, rest.On(turn.Host))})
	}
	return rehearsal, nil
}

// stage is the cluster as far as a rehearsal has come.
type stage struct {
	now, p *picture.Picture
	future *picture.Forecast
}

// setIntent leaves a supposed host with nothing but an intent to give it its state.
func setIntent(host *picture.Host, state pb.HostState, ignoreBudget bool) {
	record := host.Record
	record.Intent.State, record.Intent.IgnoreBudget = state, ignoreBudget
	record.ClosedByCycle, record.Returning, record.Turn, record.Power = false, false, nil, nil
}

func (s *stage) draining(turns ...Turn) *picture.Picture {
	ignoresBudget := map[string]bool{}
	for _, turn := range turns {
		ignoresBudget[turn.Host] = turn.IgnoreBudget
	}
	return s.p.SupposingHosts(slices.Collect(maps.Keys(ignoresBudget)), func(host *picture.Host) {
		setIntent(host, pb.HostState_HOST_STATE_DRAINING, ignoresBudget[host.Name])
	})
}

func (s *stage) play(ctx context.Context, played *Played) error {
	name, was := played.Host, s.now.Host(played.Host)
	var own []string
	if was.Record.GetClosedByCycle() || was.Record.GetReturning() {
		own = slices.Clone(was.Record.Away)
	}
	for _, vm := range s.p.On(name) {
		own = append(own, vm.UUID)
	}
	// Each plan has a whole budget. Every one takes a VM off the host, so there can be no more plans than VMs.
	s.p = s.draining(played.Turn)
	for plans := len(s.p.On(name)); plans > 0 && len(s.p.On(name)) > 0; plans-- {
		drain, err := PlanDrain(ctx, model.Settled(s.p), played.IgnoreBudget)
		if err != nil {
			return err
		}
		s.move(played, drain.Moves)
		played.MinYield, played.Stays = drain.Plan.MinYield, held(s.p, drain.Stuck, s.p.On(name))
		if len(drain.Moves) == 0 {
			break
		}
	}
	returns := played.Cycles && was.Intent() == pb.HostState_HOST_STATE_UP
	s.p = s.p.SupposingHosts([]string{name}, func(host *picture.Host) {
		if !returns {
			setIntent(host, pb.HostState_HOST_STATE_CORDONED, false)
			return
		}
		setIntent(host, pb.HostState_HOST_STATE_UP, played.IgnoreBudget)
		host.Record.Returning, host.Record.Away = true, slices.Compact(slices.Sorted(slices.Values(own)))
		// It may be off for its service just now.
		host.Current, host.Stale, host.Record.Fenced = host.Report.GetLoad() != nil, false, false
	})
	for returns {
		stuck := Stuck{}
		moves := planReturn(s.p, s.p.Host(name), stuck)
		s.move(played, moves)
		if len(moves) == 0 {
			played.Away = held(s.p, stuck, s.p.Away(s.p.Host(name)))
			s.p = s.p.SupposingHosts([]string{name}, func(host *picture.Host) { host.Record.Returning = false })
			break
		}
	}
	return nil
}

func (s *stage) move(played *Played, moves []*pb.Move) {
	copied, waited := s.future.Copied, s.future.Waited
	for _, move := range moves {
		s.future.Move(s.p.VM(move.VmUuid), move.Source, move.Target, played.IgnoreBudget)
	}
	played.Copied, played.Waited = played.Copied+s.future.Copied-copied, played.Waited+s.future.Waited-waited
	played.Moves, s.p = append(played.Moves, moves...), s.p.After(moves)
}

// held lists, by name, those of some VMs that have a reason to stay.
func held(p *picture.Picture, stuck Stuck, vms []*picture.VM) (all []Held) {
	for _, vm := range vms {
		if why := stuck.WhyStays(p, vm); why != nil {
			all = append(all, Held{vm.Name, why})
		}
	}
	slices.SortFunc(all, func(a, b Held) int { return cmp.Compare(a.VM, b.VM) })
	return all
}

// WhyFails says what would keep a turn from its end until an operator changes something.
func (t Played) WhyFails() *reason.Reason {
	lasting := func(all []Held) (texts reason.Clauses) {
		for _, vm := range all {
			if !vm.Why.Passing() {
				texts = append(texts, vm.VM+": "+vm.Why.String())
			}
		}
		return texts
	}
	if stays := lasting(t.Stays); len(stays) > 0 {
		return reason.CannotEmpty.With(t.Host, stays)
	} else if away := lasting(t.Away); len(away) > 0 {
		return reason.CannotRefill.With(t.Host, away)
	}
	return nil
}
