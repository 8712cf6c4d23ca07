package steer

import "math"

// makeWay lowers the weights of a probed guest's neighbours to what it leaves them when it runs flat out.
func (s *State) makeWay() {
	for _, g := range s.guests {
		g.kept = math.Exp(g.lift)
	}
	for _, set := range s.sets {
		if set.probed == 0 {
			continue
		}
		left, allocated := set.capacity, 0.0
		var neighbours []*guest
		for _, g := range set.guests {
			switch {
			case g.estimator.Probing():
				left -= min(g.threads(), g.limit())
			case g.whole:
				left -= g.allocation
			case g.crowd != nil && len(g.crowd.cpus) >= len(set.cpus):
				allocated, neighbours = allocated+g.allocation, append(neighbours, g)
			}
		}
		for _, g := range neighbours {
			g.kept = min(g.kept, 1, max(left/allocated, leastKept))
		}
	}
}
