package improve

import (
	"math"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/share"
)

// relieve makes the best exchange between host a and a sample of the others.
func (s *search) relieve(a int) {
	s.mine = s.mine[:0]
	for _, i := range s.Sample(s.On(a)) {
		if s.pieces[i].rests <= s.step {
			s.mine = append(s.mine, s.pieces[i])
		}
	}
	best := layout.Exchange{I: nowhere, Score: -share.Rounding * s.meanWeight}
	first, pairs := s.Random.IntN(len(s.Open)), 0
	for n := 0; n < len(s.Open) && pairs < pairsPerStep && len(s.mine) > 0; n++ {
		if best.I != nowhere && pairs >= s.enoughPairs() {
			break
		}
		if b := s.Open[(first+n)%len(s.Open)]; b != a && s.squeeze != nil {
			pairs += s.scanSqueezing(a, b, &best)
		} else if b != a {
			pairs += s.scan(a, b, &best)
		}
	}
	if s.perform(best) {
		return
	}
	if s.Load(a) > s.limit[a] {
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
	best := layout.Exchange{I: nowhere, Score: math.Inf(1)}
	first, pairs := s.Random.IntN(len(s.Hosts)), 0
	for n := 0; n < len(s.Hosts) && pairs < pairsPerStep/4; n++ {
		home := (first + n) % len(s.Hosts)
		s.work--
		// A trial in scan reorders the lists of the layout.
		for k := 0; k < min(len(s.Left(home)), layout.MaxSample); k++ {
			if i := s.Left(home)[k]; s.pieces[i].rests <= s.step && !s.Items[i].Misplaced {
				s.mine = append(s.mine[:0], s.pieces[i])
				pairs += s.scan(s.At(i), home, &best)
			}
		}
	}
	s.perform(best)
}

func (s *search) perform(x layout.Exchange) bool {
	switch {
	case x.I == nowhere:
		return false
	case s.squeeze != nil:
		s.squeeze.force(x.I, x.B)
		if x.J != nowhere {
			s.squeeze.force(x.J, x.A)
		}
	case !s.Swap(x):
		return false
	}
	s.pieces[x.I].rests = s.step + 1 + s.Random.IntN(longestRest)
	if x.J != nowhere {
		s.pieces[x.J].rests = s.step + 1 + s.Random.IntN(longestRest)
	}
	s.over.set(x.A, s.isOver(x.A))
	s.over.set(x.B, s.isOver(x.B))
	return true
}

// scan lowers best to any better exchange of one of mine, on a, with host b.
// It returns the number of pairs that it looked at.
func (s *search) scan(a, b int, best *layout.Exchange) int {
	excessA, excessB := s.Load(a)-s.limit[a], s.Load(b)-s.limit[b]
	urgencyA, urgencyB, flat := s.urgency[a], s.urgency[b], flatPenalty*s.meanWeight
	before := penalty(excessA, flat, urgencyA) + penalty(excessB, flat, urgencyB)
	freeA, freeB := max(s.Free(a), 0), s.Free(b)
	mine, leastToll, rate := s.mine, math.Inf(1), s.tollRate*s.meanWeight
	for k := range mine {
		mine[k].toll = rate * s.pieces[mine[k].item].tollFor(a, b)
		if mine[k].toll < leastToll {
			leastToll = mine[k].toll
		}
	}
	theirs := s.Sample(s.On(b))
	s.work -= 2*len(mine) + 3*len(theirs) + 10
	for n := -1; n < len(theirs); n++ {
		other, awake := s.partner(theirs, n)
		if !awake {
			continue
		}
		base := rate*other.tollFor(b, a) - before
		if base+leastToll >= best.Score {
			continue
		}
		s.work -= len(mine)
		for k := range mine {
			shift, memory := mine[k].weight-other.weight, mine[k].memory-other.memory
			score := base + mine[k].toll + penalty(excessA-shift, flat, urgencyA) + penalty(excessB+shift, flat, urgencyB)
			// One branch, seldom taken: the score is better, and neither host lacks memory.
			if int64(math.Float64bits(score-best.Score))&^((freeB-memory)|(freeA+memory)) >= 0 {
				continue
			}
			if x := (layout.Exchange{I: mine[k].item, J: other.item, A: a, B: b, Score: score}); s.possible(x) {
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

// partner returns the nth of their pieces, and whether it may move now. Number -1 is none, for a plain move.
func (s *search) partner(theirs []int, n int) (other piece, awake bool) {
	if n < 0 {
		return piece{item: nowhere}, true
	}
	other = s.pieces[theirs[n]]
	return other, other.rests <= s.step
}

// possible rules out most of the exchanges that swap would refuse. Memory at the end must fit.
func (s *search) possible(x layout.Exchange) bool {
	s.work -= 10
	if !s.MayExchange(x) {
		return false
	}
	if s.Home(x.I) == x.A && (x.J == nowhere || s.Home(x.J) == x.B) {
		return !s.Deadlocked(x)
	}
	if s.Leaving(x.A)+s.Leaving(x.B) == 0 && s.IsNew(x.I) && s.IsNew(x.J) {
		return true
	}
	s.work -= 100
	return s.CouldSwap(x)
}
