package sched

import (
	"math"
)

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
		if b := s.open[(first+n)%len(s.open)]; b != a && s.squeeze != nil {
			pairs += s.scanSqueezing(a, b, &best)
		} else if b != a {
			pairs += s.scan(a, b, &best)
		}
	}
	if s.perform(best) {
		return
	}
	if s.load[a] > s.limit[a] {
		s.urgency[a] += urgencyStep
	}
	if s.overfull(a) {
		s.squeeze.urgency[a] += urgencyStep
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
	switch {
	case x.i == nowhere:
		return false
	case s.squeeze != nil:
		if s.record(placement{x.i, x.b, 0}); x.j != nowhere {
			s.record(placement{x.j, x.a, 0})
		}
	case !s.swap(x):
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
