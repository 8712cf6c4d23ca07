package sched

import (
	"math"
	"slices"
)

// A search moves and swaps items until every host is at a target level.
//
// It lowers the sum of two things: each host's load above its limit, times that
// host's urgency, and the tolls of the items that migrate. A host that no
// exchange helps grows more urgent, until it passes its excess on to others.
// Tolls rise while the plan is over its limits, and fall while it is not.
type search struct {
	*layout
	// limit is the load at which a host is at the target, and over holds the hosts above it.
	limit []float64
	over  indexSet
	// ceiling is the level beyond which a host cannot be helped.
	ceiling []float64
	urgency []float64
	// A piece's toll times tollRate is in units of meanWeight.
	tollRate, meanWeight float64
	// allowance is the budget to which the search keeps.
	allowance  Bytes
	step, work int
	// pieces is by item, and mine holds those that the present step may send away.
	pieces, mine []piece
}

// A piece is what the inner loop reads of an item.
type piece struct {
	item, home   int
	weight, toll float64
	memory       Bytes
	// rests is the step from which the item may move, so that no exchange is undone at once.
	rests int
}

// An exchange sends i from a to b, and j from b to a unless j is nowhere.
type exchange struct {
	i, j, a, b int
	score      float64
}

const never = math.MaxInt

// newSearch makes a search that moves only the items for which movable is true.
func newSearch(l *layout, movable func(item int) bool) *search {
	hosts := len(l.hosts)
	s := &search{
		layout: l, limit: make([]float64, hosts), over: newIndexSet(hosts), ceiling: make([]float64, hosts),
		urgency: slices.Repeat([]float64{1}, hosts), tollRate: 0.3, allowance: l.budget,
		pieces: make([]piece, len(l.items)),
	}
	for i, toll := range l.tolls() {
		s.pieces[i] = piece{i, l.home[i], l.weight[i], toll, l.items[i].memory, 0}
	}
	var staying []int
	for h := range l.hosts {
		staying = staying[:0]
		for _, i := range l.on[h] {
			if movable(i) {
				s.work += workPerItem
			} else {
				staying, s.pieces[i].rests = append(staying, i), never
			}
		}
		s.ceiling[h] = l.levelOf(staying, l.cpu[h])
	}
	s.work = min(s.work, l.workLimit())
	return s
}

// workLimit falls as the cluster outgrows the processor's caches, which makes
// each unit slower, until it is about enough for one pass over the items.
func (m *model) workLimit() int {
	const cached, perItem = 12_000, 25
	return max(maxWork/(cached+len(m.items))*cached, perItem*len(m.items))
}

// tolls is what moving each item takes of the limits. The mean is 1.
func (l *layout) tolls() []float64 {
	var bytes, moves, n float64
	for i := range l.items {
		if it := &l.items[i]; !it.fixed && l.home[i] != nowhere {
			bytes, moves, n = bytes+float64(it.cost), moves+float64(len(it.vms)), n+1
		}
	}
	perByte, perMove := 1/max(min(float64(l.budget), bytes), 1), 0.01/max(moves, 1)
	if float64(l.maxMoves) < moves {
		perMove = 1 / max(float64(l.maxMoves), 1)
	}
	tolls := make([]float64, len(l.items))
	for i := range l.items {
		if it := &l.items[i]; !it.fixed && l.home[i] != nowhere {
			tolls[i] = (float64(it.cost)*perByte + float64(len(it.vms))*perMove) * n / (bytes*perByte + moves*perMove)
		}
	}
	return tolls
}

// lowest is the level of the worst host that can be helped, up to satisfied.
func (s *search) lowest() float64 {
	lowest := s.satisfied
	for h := range s.hosts {
		if level := s.level(h); !reaches(level, s.ceiling[h]) {
			lowest = min(lowest, level)
		}
	}
	return lowest
}

func (s *search) aimAt(level float64) {
	s.weighAt(level)
	total := 0.0
	for h := range s.hosts {
		s.limit[h] = s.cpu[h] / level * (1 + rounding)
		if s.ceiling[h] < level {
			s.limit[h] = s.cpu[h] / s.ceiling[h] * (1 + 100*rounding)
		}
		s.over.set(h, s.isOver(h))
		total += s.load[h]
	}
	s.meanWeight = total / float64(len(s.items))
	if s.work -= 10 * len(s.hosts); !s.plain {
		for i := range s.pieces {
			s.pieces[i].weight = s.weight[i]
		}
		s.work -= 10 * len(s.items)
	}
}

func (s *search) isOver(h int) bool { return s.load[h] > s.limit[h] }

// reach tries to bring every host to the level, or to its ceiling, within the
// limits. If it stops making progress it changes nothing, and reports false.
func (s *search) reach(level float64) bool {
	s.aimAt(level)
	mark, fewest, deadline := s.mark(), math.MaxInt, 0
	for ; s.work > 0; s.step++ {
		overspent, n := s.spent > s.allowance || s.moves > s.maxMoves, len(s.over.members)
		if n == 0 && !overspent {
			return true
		}
		if n < fewest {
			fewest, deadline = n, s.step+min(patience, 4*len(s.items))
		}
		if s.step%16 == 0 && s.cancelled() {
			s.work = 0
		}
		if s.step > deadline {
			break
		}
		if overspent {
			s.tollRate = min(s.tollRate*tollRise, 1e6)
		} else {
			s.tollRate = max(s.tollRate*tollFall, 1e-3)
		}
		if s.work -= 100; overspent && s.random.IntN(n+1) == 0 {
			s.refund()
		} else {
			s.relieve(s.over.members[s.random.IntN(n)])
		}
	}
	s.undo(mark)
	return false
}

// relieve makes the best exchange between host a and a sample of the others.
func (s *search) relieve(a int) {
	s.mine = s.mine[:0]
	for _, i := range s.sample(s.on[a]) {
		if s.pieces[i].rests <= s.step {
			s.mine = append(s.mine, s.pieces[i])
		}
	}
	best := exchange{i: nowhere, score: -rounding * s.meanWeight}
	first, pairs := s.random.IntN(len(s.open)), 0
	for n := 0; n < len(s.open) && pairs < pairsPerStep && len(s.mine) > 0; n++ {
		if best.i != nowhere && pairs >= s.enoughPairs() {
			break
		}
		if b := s.open[(first+n)%len(s.open)]; b != a {
			pairs += s.scan(a, b, &best)
		}
	}
	if !s.perform(best) {
		s.urgency[a] += urgencyStep
	}
}

// enoughPairs is the pairs after which a step takes any gain, so that the work
// left lasts for the hosts that are still over.
func (s *search) enoughPairs() int { return s.work / (hurry * len(s.over.members)) }

// refund sends home the item whose return does the least harm.
func (s *search) refund() {
	best := exchange{i: nowhere, score: math.Inf(1)}
	first, pairs := s.random.IntN(len(s.hosts)), 0
	for n := 0; n < len(s.hosts) && pairs < pairsPerStep/4; n++ {
		home := (first + n) % len(s.hosts)
		s.work--
		// A trial in scan reorders the lists of the layout.
		for k := 0; k < min(len(s.left[home]), maxSample); k++ {
			if i := s.left[home][k]; s.pieces[i].rests <= s.step && !s.items[i].misplaced {
				s.mine = append(s.mine[:0], s.pieces[i])
				pairs += s.scan(s.at[i], home, &best)
			}
		}
	}
	s.perform(best)
}

func (s *search) perform(x exchange) bool {
	if x.i == nowhere || !s.swap(x) {
		return false
	}
	s.pieces[x.i].rests = s.step + 1 + s.random.IntN(longestRest)
	if x.j != nowhere {
		s.pieces[x.j].rests = s.step + 1 + s.random.IntN(longestRest)
	}
	s.over.set(x.a, s.isOver(x.a))
	s.over.set(x.b, s.isOver(x.b))
	return true
}

// scan lowers best to any better exchange of one of mine, on a, with host b.
// It returns the number of pairs that it looked at.
func (s *search) scan(a, b int, best *exchange) int {
	excessA, excessB := s.load[a]-s.limit[a], s.load[b]-s.limit[b]
	urgencyA, urgencyB, flat := s.urgency[a], s.urgency[b], flatPenalty*s.meanWeight
	before := penalty(excessA, flat, urgencyA) + penalty(excessB, flat, urgencyB)
	freeA, freeB := max(s.free[a], 0), s.free[b]
	mine, leastToll, rate := s.mine, math.Inf(1), s.tollRate*s.meanWeight
	for k := range mine {
		if mine[k].toll = rate * s.pieces[mine[k].item].tollFor(a, b); mine[k].toll < leastToll {
			leastToll = mine[k].toll
		}
	}
	theirs := s.sample(s.on[b])
	s.work -= 2*len(mine) + 3*len(theirs) + 10
	for n := -1; n < len(theirs); n++ {
		other := piece{item: nowhere}
		if n >= 0 {
			if other = s.pieces[theirs[n]]; other.rests > s.step {
				continue
			}
		}
		base := rate*other.tollFor(b, a) - before
		if base+leastToll >= best.score {
			continue
		}
		s.work -= len(mine)
		for k := range mine {
			shift, memory := mine[k].weight-other.weight, mine[k].memory-other.memory
			score := base + mine[k].toll + penalty(excessA-shift, flat, urgencyA) + penalty(excessB+shift, flat, urgencyB)
			// One branch, seldom taken: the score is better, and neither host lacks memory.
			if int64(math.Float64bits(score-best.score))&^int64((freeB-memory)|(freeA+memory)) >= 0 {
				continue
			}
			if x := (exchange{mine[k].item, other.item, a, b, score}); s.possible(x) {
				*best = x
			}
		}
	}
	return len(mine) * (len(theirs) + 1)
}

// penalty is zero unless the excess is positive. It has no branch, since the
// processor could not predict one.
func penalty(excess, flat, urgency float64) float64 {
	positive := uint64(int64(math.Float64bits(0-excess)) >> 63)
	return math.Float64frombits(math.Float64bits((excess+flat)*urgency) & positive)
}

func (p *piece) tollFor(from, to int) float64 {
	switch p.home {
	case from:
		return p.toll
	case to:
		return -p.toll
	}
	return 0
}

// possible rules out most of the exchanges that swap would refuse. Memory at the end must fit.
func (s *search) possible(x exchange) bool {
	if s.work -= 10; !s.mayExchange(x) {
		return false
	}
	if s.home[x.i] == x.a && (x.j == nowhere || s.home[x.j] == x.b) {
		return !s.deadlocked(x)
	}
	if s.leaving[x.a]+s.leaving[x.b] == 0 && s.isNew(x.i) && s.isNew(x.j) {
		return true
	}
	s.work -= 100
	return s.couldSwap(x)
}
