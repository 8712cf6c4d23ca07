package exact

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/pack"
)

// A Verdict is what a search has shown.
type Verdict int

const (
	// Unfinished searches ran out of work, or were cancelled.
	Unfinished Verdict = iota
	// Best means that the search has no better plan than the layout's, which may be none.
	// It leaves split together groups as they are, and parks at most maxParks items.
	Best
	// NoPlan means that no placement fits, in any order of moves.
	NoPlan
)

// Solve looks, by branch and bound, for the best of all plans, and leaves
// it in the layout. It stops after about work steps, or when cancelled. Items stay
// nowhere if it found no plan.
//
// Plans are ranked by the rules that stay broken and the crowding, then by the level of the worst
// host, of the next worst and so on, and then by bytes and moves. Levels count
// in steps of the least gain that is worth a move.
func Solve(l *layout.Layout, work int) Verdict {
	l.CountClasses(true)
	return SolveFrom(l, l.SortedLevels(), work)
}

// SolveFrom counts the steps of gain from the given levels.
func SolveFrom(l *layout.Layout, base []float64, work int) Verdict {
	if len(l.Hosts) == 0 {
		return Best
	}
	e := newEnumeration(l, base, work)
	lowest := l.Satisfied
	for _, host := range e.hosts {
		lowest = min(lowest, host.level)
	}
	e.branch(0, lowest)
	switch {
	case e.target != nil && !e.apply(), e.work <= 0:
		return Unfinished
	case !e.best.valid && !e.reachedLeaf && len(l.Split) == 0:
		return NoPlan
	}
	return Best
}

// An enumeration gives hosts to the items that may move, one item after another.
type enumeration struct {
	l *layout.Layout
	// items is in the order of branching, and at holds their hosts so far.
	items, at []int
	hosts     []partialHost
	now, best rank
	// twin is an earlier host that no item can tell from this one, or nowhere.
	twin []int
	// zoneOf lists, for each host, those on which its items may have rivals.
	zoneOf [][]int
	// reachedLeaf is true once a placement fits, whether or not moves lead there.
	reachedLeaf bool
	// movable is true if any running item may move.
	movable       bool
	base, scratch []float64
	work          int

	router *router
	// target and steps describe the best plan, if it is not the layout's own.
	target []int
	steps  []layout.Move
}

type partialHost struct {
	items             []int
	free              int64
	load, level, pace float64
	arrivals          int
}

func newEnumeration(l *layout.Layout, base []float64, work int) *enumeration {
	e := &enumeration{l: l, base: base, work: work, hosts: make([]partialHost, len(l.Hosts))}
	for h := range e.hosts {
		e.hosts[h] = partialHost{free: l.Hosts[h].Memory, level: l.Satisfied, pace: l.Satisfied}
	}
	e.zoneOf = zones(l)
	e.now.bytes, e.now.moves = l.Spent(), l.Moves()
	for i := range l.Items {
		if it := &l.Items[i]; it.Fixed && l.At(i) != nowhere {
			e.add(i, l.At(i))
			continue
		}
		e.items, e.movable = append(e.items, i), e.movable || l.Home(i) != nowhere
		if l.At(i) != nowhere && l.Migrates(i) {
			e.now.bytes, e.now.moves = e.now.bytes-l.Items[i].Cost, e.now.moves-len(l.Items[i].VMs)
		}
	}
	pack.LargestFirst(l, e.items)
	e.at, e.router = make([]int, len(e.items)), newRouter(l, e.items, e.zoneOf, &e.work)
	e.findTwins()
	if len(l.Unplaced()) == 0 {
		e.rankLayout()
	}
	return e
}

func zones(l *layout.Layout) [][]int {
	byZone := slices.ContainsFunc(l.Groups, func(g model.Group) bool { return g.ByZone })
	zoneOf := make([]int, len(l.Hosts))
	for h, host := range l.Hosts {
		zoneOf[h] = h
		if byZone {
			zoneOf[h] = host.Zone
		}
	}
	members, lists := model.ByHost(zoneOf, len(zoneOf)), make([][]int, len(zoneOf))
	for h, zone := range zoneOf {
		lists[h] = members[zone]
	}
	return lists
}

func (e *enumeration) findTwins() {
	l := e.l
	type kind struct {
		cpu, speed float64
		memory     int64
	}
	last := map[kind]int{}
	e.twin = slices.Repeat([]int{nowhere}, len(l.Hosts))
	for _, h := range l.Open {
		special := len(e.hosts[h].items) > 0 || len(e.zoneOf[h]) > 1 || slices.ContainsFunc(e.items, func(i int) bool { return l.Home(i) == h || l.Items[i].Barred.Has(h) || l.Strays(i, h) > 0 })
		if k := (kind{l.Hosts[h].CPU, l.Hosts[h].Speed, l.Hosts[h].Memory}); !special {
			if earlier, ok := last[k]; ok {
				e.twin[h] = earlier
			}
			last[k] = h
		}
	}
}

// add reports whether the host can end with the item too. It adds it either way.
func (e *enumeration) add(i, h int) bool {
	l, it, host := e.l, &e.l.Items[i], &e.hosts[h]
	stays, ok := h == it.Start && h == l.Home(i), true
	broken := stays && it.Misplaced
	if it.Apart != nil || it.Soft != nil {
		for _, near := range e.zoneOf[h] {
			for _, j := range e.hosts[near].items {
				if l.Clash(i, h, j, near) {
					broken, ok = broken || l.MovesForRules, ok && stays && l.Home(j) == near
				}
				if l.MovesForRules {
					e.now.faults += l.CrowdingOf(i, h, j, near)
				}
			}
		}
	}
	e.now.faults += l.Strays(i, h)
	if broken {
		e.now.faults += hardFault * len(it.VMs)
	}
	if host.free >= 0 && host.free < it.Memory && l.MovesForRules {
		e.now.faults += hardFault
	}
	if !stays {
		host.arrivals++
	}
	host.items, host.free, host.load = append(host.items, i), host.free-it.Memory, host.load+it.Need
	if l.Plain {
		host.level = min(l.CPU[h]/host.load, 1)
	} else {
		host.level = min(l.LevelOf(host.items, l.CPU[h]), l.Satisfied)
		e.work -= len(host.items)
	}
	if l.Throttles {
		host.pace = min(host.pace, l.Pace(i, h))
		host.level = min(host.level, host.pace)
	}
	return ok && (host.free >= 0 || host.arrivals == 0)
}

// branch tries each host for item number n. Lowest is the worst level so far.
func (e *enumeration) branch(n int, lowest float64) {
	if n == len(e.items) {
		e.route(lowest)
		return
	}
	l, i := e.l, e.items[n]
	home, it := l.Home(i), &l.Items[i]
	for _, h := range e.choices(i, make([]int, 0, 16)) {
		e.work--
		if e.work%1024 == 0 && l.Cancelled() {
			e.work = 0
		}
		if e.work <= 0 {
			return
		}
		host, now := e.hosts[h], e.now
		if home != nowhere && h != home {
			e.now.bytes, e.now.moves = now.bytes+it.Cost, now.moves+len(it.VMs)
		}
		if e.now.bytes <= l.Budget && e.now.moves <= l.MaxMoves && e.add(i, h) {
			if level := min(lowest, e.hosts[h].level); e.promising(level) {
				e.at[n] = h
				e.branch(n+1, level)
			}
		}
		e.hosts[h], e.now = host, now
	}
}

// choices lists the item's home and then the other hosts, lightest first.
func (e *enumeration) choices(i int, hosts []int) []int {
	l := e.l
	for _, h := range l.Open {
		if twin := e.twin[h]; h != l.Home(i) && e.hosts[h].free >= l.Items[i].Memory && l.Admits(i, h) && (twin == nowhere || len(e.hosts[twin].items) > 0) {
			hosts = append(hosts, h)
		}
	}
	slices.SortStableFunc(hosts, func(a, b int) int { return cmp.Compare(e.hosts[a].load*l.CPU[b], e.hosts[b].load*l.CPU[a]) })
	if l.Home(i) != nowhere {
		hosts = slices.Insert(hosts, 0, l.Home(i))
	}
	return hosts
}

// route keeps the placement at a leaf, if moves within the limits lead there.
func (e *enumeration) route(lowest float64) {
	if e.l.ByClass() {
		defer copy(e.hosts, slices.Clone(e.hosts))
		lowest = e.countClasses()
	}
	if !e.promising(lowest) {
		return
	}
	e.reachedLeaf = true
	found := rank{true, e.now.faults, slices.Clone(e.gains()), lowest, e.now.bytes, e.now.moves}
	budget := e.l.Budget
	if e.best.valid && found.faults == e.best.faults && slices.Equal(found.gains, e.best.gains) {
		budget = e.best.bytes
	}
	steps, ok := e.router.route(e.at, budget-found.bytes, e.l.MaxMoves-found.moves)
	if !ok {
		return
	}
	found.bytes, found.moves = found.bytes+e.router.parkedBytes, found.moves+e.router.parkedMoves
	e.best, e.target, e.steps = found, slices.Clone(e.at), steps
}

// apply hands the best plan to the layout.
func (e *enumeration) apply() bool {
	var starts []layout.Move
	for n, i := range e.items {
		if e.l.Home(i) == nowhere {
			starts = append(starts, layout.Move{Item: i, To: e.target[n]})
		}
	}
	return e.l.Follow(e.items, e.steps, starts)
}
