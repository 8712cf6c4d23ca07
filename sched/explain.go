package sched

import (
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

// An outcome is a layout with the names that explain it.
type outcome struct {
	*instance
	*layout.Layout
}

// plan turns a layout in which every item has a host into a plan, with reasons.
// Unless fairly is set, CPU is divided by the paper's average-yield phase.
func (o outcome) plan(fairly bool) Plan {
	o.Settle()
	at := make([]int, len(o.vms))
	for i := range o.Items {
		for _, k := range o.Items[i].VMs {
			at[k] = o.At(i)
		}
	}
	cpu := o.AllocateFairly(at)
	after := o.hostYields(at, cpu)
	if !fairly {
		cpu = o.AllocateForAverage(at)
	}
	plan := o.summarize(at, cpu)
	plan.MigratedBytes, plan.Stuck = Bytes(o.Spent()), o.stuck(plan)
	if len(o.Done()) == 0 {
		plan.Why, plan.Obstacle = o.whyNoMoves(after)
	} else {
		// New VMs count on both sides, so that the difference is the moves' doing.
		unmoved, withNew := slices.Clone(at), false
		for k, v := range o.vms {
			if v.start != nowhere {
				unmoved[k] = v.start
			} else {
				withNew = true
			}
		}
		before := o.hostYields(unmoved, o.AllocateFairly(unmoved))
		plan.Migrations, plan.Why = o.migrations(before, after, withNew), o.whyMoves(before, after)
		plan.Why.WithNew = withNew
	}
	plan.Reason = o.describePlan(plan)
	return plan
}

// hostYields is the lowest yield on each host.
func (c *cluster) hostYields(at []int, cpus []float64) []float64 {
	yields := slices.Repeat([]float64{1}, len(c.hosts))
	for k, cpu := range cpus {
		yields[at[k]] = min(yields[at[k]], yield(cpu, float64(c.vms[k].Need)))
	}
	return yields
}

func (o outcome) migrations(before, after []float64, withNew bool) []Migration {
	done, last, arrivals := o.Done(), map[int]int{}, map[int][]int{}
	for n, m := range done {
		last[m.Item], arrivals[m.To] = n, append(arrivals[m.To], m.Item)
	}
	var migrations []Migration
	parked := map[int]int{}
	for n, m := range done {
		it := &o.Items[m.Item]
		from, wasParked := parked[m.Item]
		if !wasParked {
			from = it.Start
		}
		parked[m.Item] = m.To
		source, why := o.hosts[it.Start].Name, o.reasonFor(m.Item, o.Cause(m.Item))
		other := slices.IndexFunc(arrivals[it.Start], func(i int) bool { return i != m.Item })
		switch {
		case n < last[m.Item]:
			why = Reason{Kind: Parks, Host: o.hosts[m.To].Name, Other: o.hosts[o.At(m.Item)].Name}
		case why.Kind != "":
		case after[it.Start] > before[it.Start]:
			why = Reason{Kind: Relieves, Host: source, Before: before[it.Start], After: after[it.Start], WithNew: withNew}
		case other >= 0:
			why = Reason{Kind: MakesRoom, Host: source, Other: o.first(arrivals[it.Start][other]).Name}
		default:
			why = Reason{Kind: frees, Host: source, Need: Cores(it.Need), Bytes: Bytes(it.Memory)}
		}
		why.Together = o.together(m.Item)
		for _, k := range it.VMs {
			v := o.vms[k]
			migrations = append(migrations, Migration{v.Name, o.hosts[from].Name, o.hosts[m.To].Name, v.moveCost(), describeMove(why), why})
		}
	}
	return migrations
}

// reasonFor gives names to the cause of an item's move.
func (o outcome) reasonFor(i int, cause layout.Cause) Reason {
	if cause.Kind == layout.None {
		return Reason{}
	}
	r := Reason{Host: o.hosts[cause.Host].Name}
	switch cause.Kind {
	case layout.Draining:
		r.Kind = HostDrains
	case layout.NotAllowed:
		r.Kind = NotAllowed
	case layout.BesideRival:
		r.Kind, r.Other, r.Group = SharesHost, o.first(cause.Other).Name, o.groups[o.SharedGroup(i, cause.Other)]
	case layout.InRivalsZone:
		r.Kind, r.Other, r.Group = SharesZone, o.first(cause.Other).Name, o.groups[o.SharedZoneGroup(i, cause.Other)]
		r.Zone = o.hosts[cause.Host].Zone
	case layout.Spreads:
		r.Kind, r.Group = Spreads, o.groups[cause.Other]
	case layout.Prefers:
		r.Kind = Prefers
	case layout.Overfull:
		r.Kind, r.Bytes = Overfull, Bytes(cause.Excess)
	case layout.JoinsGroup:
		r.Kind, r.Group = JoinsGroup, o.first(i).Together
	case layout.MakesRoom:
		r.Kind, r.Other = MakesRoom, o.first(cause.Other).Name
	}
	return r
}

func (o outcome) whyMoves(before, after []float64) Reason {
	why := Reason{Kind: changesMinimum, Before: slices.Min(before), After: slices.Min(after)}
	for _, m := range o.Done() {
		if o.Cause(m.Item).Kind != layout.None {
			why.Count += len(o.Items[m.Item].VMs)
		}
	}
	if !near(why.Before, why.After) {
		return why
	}
	why.Kind = keepsMinimum
	for h, host := range o.hosts {
		if after[h] > before[h] && (why.Host == "" || before[h] < why.Before) {
			why.Host, why.Before, why.After = host.Name, before[h], after[h]
		}
	}
	why.Yield = slices.Min(after)
	return why
}

func (o outcome) whyNoMoves(yields []float64) (why, obstacle Reason) {
	if len(o.Items) == 0 {
		return Reason{Kind: noVMs}, Reason{}
	}
	if slices.Min(yields) == 1 {
		return Reason{Kind: AllSatisfied}, Reason{}
	}
	worst := 0
	for h := range o.hosts {
		if o.Level(h) < o.Level(worst) {
			worst = h
		}
	}
	return Reason{Kind: staysLow, Host: o.hosts[worst].Name, Yield: yields[worst]}, o.whyNoHelp(worst)
}

// whyNoHelp says what keeps the items of the worst host where they are.
func (o outcome) whyNoHelp(h int) Reason {
	cheapest, movable, running := int64(model.Unlimited), false, false
	for _, i := range o.On(h) {
		it := &o.Items[i]
		running = running || it.Start != nowhere
		if it.Start != nowhere && !it.Pinned {
			cheapest = min(cheapest, it.Cost)
			movable = movable || slices.ContainsFunc(o.Open, func(to int) bool { return to != h && o.Fits(i, to) })
		}
	}
	switch {
	case !running:
		return Reason{Kind: allNew}
	case !o.MovesForYield:
		return Reason{Kind: outOfScope}
	case o.Budget == 0:
		return Reason{Kind: noBudget}
	case o.MaxMoves == 0:
		return Reason{Kind: noMovesAllowed}
	case cheapest == model.Unlimited:
		return Reason{Kind: allPinned}
	case o.Level(h) > 0.99*o.LevelBound() && slices.ContainsFunc(o.On(h), func(i int) bool { return model.Reaches(o.Level(h), o.Pace(i, h)) }):
		return Reason{Kind: noFasterHost}
	case o.Level(h) > 0.99*o.LevelBound():
		return Reason{Kind: noSpareCPU}
	case cheapest > o.Budget:
		return Reason{Kind: allTooDear, Bytes: Bytes(cheapest), Limit: Bytes(o.Budget)}
	case o.Cancelled():
		return Reason{Kind: cancelled}
	case !movable:
		return Reason{Kind: noRoomElsewhere}
	}
	return Reason{Kind: noGainFound}
}
