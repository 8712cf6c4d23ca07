package improve

import "github.com/vcsched/vcsched/sched/internal/layout"

// hastenSample is the hosts that a throttled item compares, if one of them fits.
const hastenSample = 32

// hasten takes the movable items off the hosts that are too slow for them, and reports whether all
// went. It leaves the loads to the search, which the layout then keeps from sending them back.
func (s *search) hasten() bool {
	s.work -= len(s.Items)
	for i := range s.Items {
		from := s.At(i)
		if s.pieces[i].rests == never || !s.TooSlow(i, from) {
			continue
		}
		mark := s.Mark()
		s.work -= hastenSample
		if s.Take(i); s.PutOnLightest(i, hastenSample, from) {
			continue
		}
		if s.Undo(mark); !s.swapAway(i, from) {
			return false
		}
	}
	return true
}

// swapAway exchanges an item for one that its host is fast enough for.
func (s *search) swapAway(i, from int) bool {
	first := s.Random.IntN(len(s.Open))
	s.work -= len(s.Open)
	for n := 0; n < len(s.Open) && s.work > 0; n++ {
		to := s.Open[(first+n)%len(s.Open)]
		if s.TooSlow(i, to) {
			continue
		}
		for k := range min(len(s.On(to)), layout.MaxSample) {
			x := layout.Exchange{I: i, J: s.On(to)[k], A: from, B: to}
			more := s.Items[i].Memory - s.Items[x.J].Memory
			s.work--
			if s.pieces[x.J].rests != never && more <= s.Free(to) && -more <= s.Free(from) && s.possible(x) && s.Swap(x) {
				return true
			}
		}
	}
	return false
}
