package sched

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// A Placer is an algorithm of the caller's own. It answers with the host that each VM should
// have. A running VM that it leaves out stays where it is, and one that it names again moves again.
// It must not change the problem, and may be called from several goroutines at once.
type Placer func(context.Context, Problem) ([]Move, error)

// Placers adds algorithms by name to those of this package, whose names come first. Nil adds none.
type Placers map[Algorithm]Placer

// Names lists what Solve accepts: those of [Algorithms], and then the added ones.
func (own Placers) Names() (names []string) {
	for _, algorithm := range append(Algorithms(), slices.Sorted(maps.Keys(own))...) {
		names = append(names, string(algorithm))
	}
	return names
}

// Solve is [Solve] for any of the names. The answer of an added algorithm goes through [Adopt].
func (own Placers) Solve(ctx context.Context, p Problem, algorithm Algorithm) (Plan, error) {
	place := own[algorithm]
	if place == nil || slices.Contains(Algorithms(), algorithm) {
		return Solve(ctx, p, algorithm)
	}
	if _, err := newReplay(p); err != nil {
		return Plan{}, err
	}
	moves, err := place(ctx, p)
	if err != nil {
		return Plan{}, fmt.Errorf("%s failed: %w", algorithm, err)
	}
	return Adopt(p, algorithm, moves)
}

// movesPerVM bounds an answer. It leaves room to park every VM on its way.
const movesPerVM = 4

// Adopt makes a plan of moves that the named algorithm has chosen, with CPU divided as [Evaluate] does.
// The moves keep their order, except that one waits for later ones to make room for it, and that
// new VMs start last. The plan has passed [Check].
//
// The moves are taken whole or not at all. The error wraps a *MoveError for one that is not safe or
// passes a limit, and is a *NoPlacementError if a VM is left without a host.
func Adopt(p Problem, algorithm Algorithm, moves []Move) (Plan, error) {
	refuse := func(err error) (Plan, error) {
		return Plan{}, fmt.Errorf("the answer of %s is refused: %w", algorithm, err)
	}
	r, err := newReplay(p)
	if err != nil {
		return Plan{}, err
	}
	if len(moves) > movesPerVM*len(p.VMs) {
		return refuse(fmt.Errorf("it has %s for %s", count(len(moves), "move"), count(len(p.VMs), "VM")))
	}
	migrations, err := r.follow(moves, Reason{Kind: chosen, Other: string(algorithm)})
	if err != nil {
		return refuse(err)
	}
	after, unplaced := p, []string(nil)
	after.VMs = slices.Clone(p.VMs)
	for i, h := range r.at {
		if h == nil {
			unplaced = append(unplaced, p.VMs[i].Name)
		} else {
			after.VMs[i].Host = h.Name
		}
	}
	if len(unplaced) > 0 {
		why := Reason{Kind: leftOut, Other: string(algorithm)}
		return Plan{}, &NoPlacementError{VMs: unplaced, Obstacle: why, Reason: fmt.Sprintf("%s is not placed: %s", unplaced[0], why)}
	}
	plan, planErr := Evaluate(after)
	broken, brokenErr := Broken(after)
	if err := errors.Join(planErr, brokenErr); err != nil {
		return refuse(err)
	}
	plan.Migrations, plan.MigratedBytes, plan.Stuck = migrations, r.bytes, broken
	for i, h := range r.at {
		if h.State == Draining {
			plan.Stuck = append(plan.Stuck, newStuck(p.VMs[i].Name, Reason{Kind: HostDrains, Host: h.Name}, Reason{}))
		}
	}
	plan.Why = Reason{Kind: chosen, Other: string(algorithm)}
	plan.Reason = fmt.Sprintf("%s (%s), %s", count(len(migrations), "move"), size(r.bytes), plan.Why)
	if err := Check(p, plan); err != nil {
		return refuse(err)
	}
	return plan, nil
}

// follow makes the moves, and returns those that are migrations in the order in which it made them.
func (r *replay) follow(moves []Move, why Reason) (migrations []Migration, _ error) {
	var waiting, starts []int
	for n, m := range moves {
		if i, known := r.vms[m.VM]; known && r.at[i] == nil {
			starts = append(starts, n)
		} else {
			waiting = append(waiting, n)
		}
	}
	for len(waiting) > 0 {
		var later []int
		var first *MoveError
		held := map[string]bool{}
		for _, n := range waiting {
			m := moves[n]
			if held[m.VM] {
				later = append(later, n)
				continue
			}
			i, known := r.vms[m.VM]
			if !known {
				return nil, &MoveError{n, m, Reason{Kind: noSuchVM}}
			}
			from := r.at[i]
			switch obstacle := r.move(m); obstacle.Kind {
			case "":
				migrations = append(migrations, Migration{m.VM, from.Name, m.To, r.VMs[i].moveCost(), why.String(), why})
			case alreadyThere:
			case ShortOfMemory, MeetsRival, MeetsRivalInZone:
				// These leave the replay as it was, and another move may lift them.
				if later, held[m.VM] = append(later, n), true; first == nil {
					first = &MoveError{n, m, obstacle}
				}
			default:
				return nil, &MoveError{n, m, obstacle}
			}
		}
		if len(later) == len(waiting) {
			return nil, first
		}
		waiting = later
	}
	for _, n := range starts {
		if r.at[r.vms[moves[n].VM]] != nil {
			return nil, fmt.Errorf("the new VM %s is placed twice", moves[n].VM)
		}
		if obstacle := r.move(moves[n]); obstacle.Kind != "" {
			return nil, &MoveError{n, moves[n], obstacle}
		}
	}
	return migrations, nil
}
