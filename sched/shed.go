package sched

// shed lifts from each host that misses the level the cheapest items that bring
// it there. It reports false if a host cannot get there, or the limits forbid it.
func (l *layout) shed(level float64) bool {
	var k knapsack
	var bytes Bytes
	for h := range l.hosts {
		excess := l.load[h] - l.cpu[h]/level*(1+rounding)
		if excess <= 0 {
			continue
		}
		k.offers = k.offers[:0]
		for _, i := range l.on[h] {
			if !l.items[i].fixed && l.weight[i] > 0 {
				cost, _ := l.price(i, nowhere)
				k.offers = append(k.offers, offer{i, l.weight[i], float64(max(cost, 0))})
			}
		}
		items, ok := k.cheapest(excess)
		if !ok {
			return false
		}
		for _, i := range items {
			if l.take(i); l.home[i] != nowhere {
				bytes += l.items[i].cost
			}
		}
		if !l.affords(bytes, 0) {
			return false
		}
	}
	return true
}
