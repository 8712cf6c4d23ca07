package sched

import (
	"cmp"
	"slices"
)

// solveExactly looks, by branch and bound, for the best of all plans, and leaves
// it in the layout. It reports whether it had ruled out every better plan when
// it stopped, which it does after about work steps or when cancelled. Items stay
// nowhere if it found no plan.
//
// Plans are ranked by the rules that stay broken, then by the level of the worst
// host, of the next worst and so on, and then by bytes and moves. Levels count
// in steps of the least gain that is worth a move.
func (l *layout) solveExactly(work int) (proved bool) {
	return l.solveExactlyFrom(l.sortedLevels(), work)
}

// solveExactlyFrom counts the steps of gain from the given levels.
func (l *layout) solveExactlyFrom(base []float64, work int) (proved bool) {
	if len(l.hosts) == 0 {
		return true
	}
	e := newEnumeration(l, base, work)
	lowest := l.satisfied
	for _, host := range e.hosts {
		lowest = min(lowest, host.level)
	}
	e.branch(0, lowest)
	if !e.best.valid && e.work > 0 && e.movable {
		e.newWait = true
		e.branch(0, lowest)
	}
	if e.target != nil {
		e.apply()
	}
	return e.work > 0
}

// An enumeration gives hosts to the items that may move, one item after another.
type enumeration struct {
	l *layout
	// items is in the order of branching, and at holds their hosts so far.
	items, at []int
	hosts     []partialHost
	now, best rank
	// twin is an earlier host that no item can tell from this one, or nowhere.
	twin []int
	// movable is true if any running item may move. With newWait, new items
	// start after the moves instead of before them.
	movable, newWait bool
	base, scratch    []float64
	work             int

	router *router
	// target and steps describe the best plan, if it is not the layout's own.
	target []int
	steps  []move
}

type partialHost struct {
	items       []int
	free        Bytes
	load, level float64
	arrivals    int
}

func newEnumeration(l *layout, base []float64, work int) *enumeration {
	e := &enumeration{l: l, base: base, work: work, hosts: make([]partialHost, len(l.hosts))}
	for h := range e.hosts {
		e.hosts[h] = partialHost{free: l.hosts[h].Memory, level: l.satisfied}
	}
	e.now.bytes, e.now.moves = l.spent, l.moves
	for i := range l.items {
		if it := &l.items[i]; it.fixed && l.at[i] != nowhere {
			e.add(i, l.at[i])
			continue
		}
		e.items, e.movable = append(e.items, i), e.movable || l.home[i] != nowhere
		if l.at[i] != nowhere && l.migrates(i) {
			e.now.bytes, e.now.moves = e.now.bytes-l.items[i].cost, e.now.moves-len(l.items[i].vms)
		}
	}
	l.largestFirst(e.items)
	e.at, e.router = make([]int, len(e.items)), newRouter(l, e.items, &e.work)
	e.findTwins()
	if len(l.unplaced()) == 0 {
		e.rankLayout()
	}
	return e
}

func (e *enumeration) findTwins() {
	l := e.l
	type kind struct {
		cpu    Cores
		memory Bytes
	}
	last := map[kind]int{}
	e.twin = slices.Repeat([]int{nowhere}, len(l.hosts))
	for _, h := range l.open {
		special := len(e.hosts[h].items) > 0 || slices.ContainsFunc(e.items, func(i int) bool { return l.home[i] == h || l.items[i].barred.has(h) })
		if k := (kind{l.hosts[h].CPU, l.hosts[h].Memory}); !special {
			if earlier, ok := last[k]; ok {
				e.twin[h] = earlier
			}
			last[k] = h
		}
	}
}

// add reports whether the host can end with the item too. It adds it either way.
func (e *enumeration) add(i, h int) bool {
	l, it, host := e.l, &e.l.items[i], &e.hosts[h]
	stays, ok := h == it.start && h == l.home[i], true
	broken := stays && it.misplaced
	if it.apart != nil {
		for _, j := range host.items {
			if l.sharedGroup(i, j) >= 0 {
				broken, ok = true, ok && stays && l.home[j] == h
			}
		}
	}
	if broken {
		e.now.faults += len(it.vms)
	}
	if host.free >= 0 && host.free < it.memory {
		e.now.faults++
	}
	if !stays {
		host.arrivals++
	}
	host.items, host.free, host.load = append(host.items, i), host.free-it.memory, host.load+it.need
	if l.plain {
		host.level = min(l.cpu[h]/host.load, 1)
	} else {
		host.level = min(l.levelOf(host.items, l.cpu[h]), l.satisfied)
		e.work -= len(host.items)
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
	home, it := l.home[i], &l.items[i]
	for _, h := range e.choices(i, make([]int, 0, 16)) {
		if e.work--; e.work%1024 == 0 && l.cancelled() {
			e.work = 0
		}
		if e.work <= 0 {
			return
		}
		host, now := e.hosts[h], e.now
		if home != nowhere && h != home {
			e.now.bytes, e.now.moves = now.bytes+it.cost, now.moves+len(it.vms)
		}
		if e.now.bytes <= l.budget && e.now.moves <= l.maxMoves && e.add(i, h) {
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
	for _, h := range l.open {
		if twin := e.twin[h]; h != l.home[i] && e.hosts[h].free >= l.items[i].memory && l.admits(i, h) && (twin == nowhere || len(e.hosts[twin].items) > 0) {
			hosts = append(hosts, h)
		}
	}
	slices.SortStableFunc(hosts, func(a, b int) int { return cmp.Compare(e.hosts[a].load*l.cpu[b], e.hosts[b].load*l.cpu[a]) })
	if l.home[i] != nowhere {
		hosts = slices.Insert(hosts, 0, l.home[i])
	}
	return hosts
}

// route keeps the placement at a leaf, if moves within the limits lead there.
func (e *enumeration) route(lowest float64) {
	if !e.promising(lowest) {
		return
	}
	found := rank{true, e.now.faults, slices.Clone(e.gains()), lowest, e.now.bytes, e.now.moves}
	budget := e.l.budget
	if e.best.valid && found.faults == e.best.faults && slices.Equal(found.gains, e.best.gains) {
		budget = e.best.bytes
	}
	steps, ok := e.router.route(e.at, budget-found.bytes, e.l.maxMoves-found.moves, e.newWait)
	if !ok {
		return
	}
	found.bytes, found.moves = found.bytes+e.router.parkedBytes, found.moves+e.router.parkedMoves
	e.best, e.target, e.steps = found, slices.Clone(e.at), steps
}

func (e *enumeration) apply() {
	l := e.l
	for _, i := range e.items {
		l.set(placement{i, l.home[i], 0})
	}
	for _, step := range e.steps {
		l.set(placement{step.item, step.to, 0.5})
		l.settle()
	}
	for n, i := range e.items {
		if l.home[i] == nowhere {
			l.set(placement{i, e.target[n], 0})
		}
	}
	l.keep()
}
