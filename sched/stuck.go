package sched

import (
	"fmt"
	"slices"
)

// stuck lists the VMs for which a drain, a rule or a guarantee is not met.
func (l *layout) stuck(plan Plan) []Stuck {
	scattered := map[int]bool{}
	for _, parts := range l.split {
		if slices.ContainsFunc(parts, func(i int) bool { return l.at[i] != l.at[parts[0]] }) {
			for _, i := range parts {
				scattered[i] = true
			}
		}
	}
	var stuck []Stuck
	for i := range l.items {
		it, reason := &l.items[i], l.fault(i)
		switch {
		case scattered[i]:
			if reason != "" {
				reason += ", and "
			}
			reason += fmt.Sprintf("its together group %s is on several hosts, and none can take it whole within the rules and limits", l.vms[it.vms[0]].Together)
		case reason != "":
			reason += ", but " + l.whyStuck(i)
		}
		for _, k := range it.vms {
			v := l.vms[k]
			if cpu := plan.VMs[v.index].CPU; reason == "" && !atMost(Cores(v.demand.floor), cpu) {
				stuck = append(stuck, Stuck{v.Name, fmt.Sprintf("it gets %.2f of its %.2f guaranteed cores, because the guarantees on %s pass that host's CPU",
					cpu, v.demand.floor, l.hosts[l.at[i]].Name)})
			} else if reason != "" {
				stuck = append(stuck, Stuck{v.Name, reason})
			}
		}
	}
	return stuck
}

func (l *layout) whyStuck(i int) string {
	it := &l.items[i]
	subject := "it"
	if len(it.vms) > 1 {
		subject = "its together group"
	}
	switch {
	case it.pinned:
		return subject + " is pinned"
	case it.cost > l.budget || l.budget == 0:
		return fmt.Sprintf("moving %s costs %s, more than the whole budget of %s", subject, size(it.cost), size(l.budget))
	case it.cost > l.budget-l.spent:
		return fmt.Sprintf("moving %s costs %s and %s of the budget is left", subject, size(it.cost), size(l.budget-l.spent))
	case len(it.vms) > l.maxMoves-l.moves:
		return fmt.Sprintf("moving %s would pass the limit of %s", subject, count(l.maxMoves, "move"))
	}
	obstacle, _ := l.obstacle(i)
	return obstacle
}
