package sched

import (
	"fmt"
	"slices"
	"strings"
)

// plan turns a layout in which every item has a host into a plan, with reasons.
// Unless fairly is set, CPU is divided by the paper's average-yield phase.
func (l *layout) plan(fairly bool) Plan {
	l.settle()
	at := make([]int, len(l.vms))
	for i := range l.items {
		for _, k := range l.items[i].vms {
			at[k] = l.at[i]
		}
	}
	cpu := allocateFairly(l.cluster, at)
	after := l.hostYields(at, cpu)
	if !fairly {
		cpu = allocateForAverage(l.cluster, at)
	}
	plan := l.summarize(at, cpu)
	plan.MigratedBytes, plan.Stuck = l.spent, l.stuck(plan)
	if len(l.done) == 0 {
		plan.Reason = l.whyNoMoves(after)
	} else {
		// New VMs count on both sides, so that the difference is the moves' doing.
		unmoved := slices.Clone(at)
		for k, v := range l.vms {
			if v.start != nowhere {
				unmoved[k] = v.start
			}
		}
		before := l.hostYields(unmoved, allocateFairly(l.cluster, unmoved))
		plan.Migrations = l.migrations(before, after)
		plan.Reason = l.whyMoves(before, after)
	}
	if n := len(plan.Stuck); n > 0 {
		plan.Reason += fmt.Sprintf("; %s should move and cannot", count(n, "VM"))
	}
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

func (l *layout) migrations(before, after []float64) []Migration {
	last, arrivals := map[int]int{}, map[int][]int{}
	for n, m := range l.done {
		last[m.item], arrivals[m.to] = n, append(arrivals[m.to], n)
	}
	var migrations []Migration
	parked := map[int]int{}
	for n, m := range l.done {
		it := &l.items[m.item]
		from, wasParked := parked[m.item]
		if !wasParked {
			from = it.start
		}
		parked[m.item] = m.to
		source, reason := l.hosts[it.start].Name, l.cause[m.item]
		other := slices.IndexFunc(arrivals[it.start], func(n int) bool { return l.done[n].item != m.item })
		switch {
		case n < last[m.item]:
			reason = fmt.Sprintf("parks on %s until %s has room for it", l.hosts[m.to].Name, l.hosts[l.at[m.item]].Name)
		case reason != "":
		case after[it.start] > before[it.start]:
			reason = fmt.Sprintf("relieves %s, whose lowest yield goes %s", source, change(before[it.start], after[it.start]))
		case other >= 0:
			reason = fmt.Sprintf("makes room on %s for %s", source, l.name(l.done[arrivals[it.start][other]].item))
		default:
			reason = fmt.Sprintf("frees %.2f cores and %s on %s", it.need, size(it.memory), source)
		}
		for _, k := range it.vms {
			v := l.vms[k]
			migration := Migration{v.Name, l.hosts[from].Name, l.hosts[m.to].Name, v.moveCost(), reason}
			if len(it.vms) > 1 {
				migration.Reason += "; moves with its together group " + v.Together
			}
			migrations = append(migrations, migration)
		}
	}
	return migrations
}

func (l *layout) whyMoves(before, after []float64) string {
	reason := fmt.Sprintf("%s (%s)", count(l.moves, "move"), size(l.spent))
	forced := 0
	for _, m := range l.done {
		if l.cause[m.item] != "" {
			forced += len(l.items[m.item].vms)
		}
	}
	if forced > 0 {
		reason += fmt.Sprintf(", %d for a drain, a rule or a new VM", forced)
	}
	was, is := slices.Min(before), slices.Min(after)
	if !near(was, is) {
		return reason + ": the minimum yield goes " + change(was, is)
	}
	reason += fmt.Sprintf(": the minimum yield stays at %.2f", is)
	helped := nowhere
	for h := range l.hosts {
		if after[h] > before[h] && (helped == nowhere || before[h] < before[helped]) {
			helped = h
		}
	}
	if helped != nowhere {
		reason += fmt.Sprintf(", and on %s the lowest goes %s", l.hosts[helped].Name, change(before[helped], after[helped]))
	}
	return reason
}

func (l *layout) whyNoMoves(yields []float64) string {
	if len(l.items) == 0 {
		return "no moves: there are no VMs"
	}
	lowest := slices.Min(yields)
	if lowest == 1 {
		return "no moves: every VM gets all the CPU that it needs"
	}
	worst := 0
	for h := range l.hosts {
		if l.level(h) < l.level(worst) {
			worst = h
		}
	}
	return fmt.Sprintf("no moves: the lowest yield on %s is %.2f, %s", l.hosts[worst].Name, yields[worst], l.whyNoHelp(worst))
}

// whyNoHelp says what keeps the items of the worst host where they are.
func (l *layout) whyNoHelp(h int) string {
	cheapest, movable, running := Bytes(unlimited), false, false
	for _, i := range l.on[h] {
		it := &l.items[i]
		if running = running || it.start != nowhere; it.start != nowhere && !it.pinned {
			cheapest = min(cheapest, it.cost)
			movable = movable || slices.ContainsFunc(l.open, func(to int) bool { return to != h && l.fits(i, to) })
		}
	}
	switch {
	case !running:
		return "and its VMs are all new"
	case l.budget == 0:
		return "but the budget is 0"
	case l.maxMoves == 0:
		return "but the limit on moves is 0"
	case cheapest == unlimited:
		return "but none of its VMs may move"
	case l.level(h) > 0.99*l.levelBound():
		return "and the hosts that are up have next to no CPU to spare"
	case cheapest > l.budget:
		return fmt.Sprintf("but its cheapest move costs %s and the budget is %s", size(cheapest), size(l.budget))
	case l.cancelled():
		return "but the search was cancelled"
	case !movable:
		return "but no other host has the memory for one of its VMs and is allowed to take it"
	}
	var limits []string
	if l.problem.MinGain > 0 {
		limits = append(limits, fmt.Sprintf(" by the minimum gain of %g", l.problem.MinGain))
	}
	if l.problem.Budget != nil {
		limits = append(limits, " within the budget of "+size(l.budget))
	}
	if l.problem.MaxMoves != nil {
		limits = append(limits, " in "+count(l.maxMoves, "move"))
	}
	return "and no plan was found that raises it" + strings.Join(limits, "")
}
