package sched

import "math"

// A balancer helps the worst host, then the next worst and so on, each by the
// exchange that gains the most for its bytes. No exchange leaves either of its
// hosts as low as the worse one was.
type balancer struct {
	*layout
	// paying allows exchanges that add moves, and parking those that need a third host.
	paying, parking bool
	// sawDeadlock is true if only a lack of parking stood in the way of an exchange.
	sawDeadlock bool
	toll        []float64
	work        int
}

// balance reports whether parking might help further.
func (l *layout) balance(paying, parking bool) bool {
	b := &balancer{layout: l, paying: paying, parking: parking, toll: l.tolls(), work: l.workLimit() / 4}
	var queue hostQueue
	for h := range l.hosts {
		if len(l.on[h]) > 0 {
			queue.add(h, l.level(h))
		}
	}
	weighed := 0.0
	for len(queue) > 0 && b.work > 0 && !l.cancelled() {
		next := queue.lowest()
		a, level := next.host, l.level(next.host)
		if math.IsInf(level, 1) || !reaches(level, next.level) || !reaches(next.level, level) {
			continue // the host has changed since, and is in the queue again
		}
		if now := min(level, l.satisfied); !l.plain && math.Abs(now-weighed) > now/50 {
			l.weighAt(now)
			weighed, b.work = now, b.work-2*len(l.items)
		}
		if x := b.bestExchange(a, level); x.i != nowhere && b.perform(x, level) {
			queue.add(x.a, l.level(x.a))
			queue.add(x.b, l.level(x.b))
		}
	}
	return b.sawDeadlock
}

// least is the level that both hosts must reach for an exchange at the price.
func (b *balancer) least(level float64, bytes Bytes, moves int) float64 {
	if bytes <= 0 && moves <= 0 {
		return level * (1 + 1e-4)
	}
	if least := level + b.leastLaterGain(level); b.paying && reaches(b.satisfied, least) && b.affords(bytes, moves) {
		return least
	}
	return math.Inf(1)
}

func (b *balancer) movable(i int, level float64) bool {
	if it := &b.items[i]; it.fixed || b.parking && b.at[i] != it.start {
		return false
	}
	return b.isFree(i) || b.paying && level < b.satisfied && b.affords(b.price(i, nowhere))
}

func (b *balancer) bestExchange(a int, level float64) exchange {
	best := exchange{i: nowhere}
	mine := make([]int, 0, maxSample)
	for _, i := range b.sample(b.on[a]) {
		if b.weight[i] > 0 && b.movable(i, level) {
			mine = append(mine, i)
		}
	}
	if len(mine) == 0 {
		return best
	}
	first, stop := b.random.IntN(len(b.open)), b.work-pairsPerStep
	for n := 0; n < len(b.open) && (b.work > stop || best.i == nowhere && b.work > stop-3*pairsPerStep); n++ {
		other := b.open[(first+n)%len(b.open)]
		if b.work--; other == a || b.load[other]*b.cpu[a] >= b.load[a]*b.cpu[other] {
			continue
		}
		b.consider(mine, exchange{j: nowhere, a: a, b: other}, level, &best)
		for _, j := range b.sample(b.on[other]) {
			if b.work -= 8; b.movable(j, level) {
				b.consider(mine, exchange{j: j, a: a, b: other}, level, &best)
			}
		}
	}
	return best
}

// consider completes x with each of mine, and keeps the best.
func (b *balancer) consider(mine []int, x exchange, level float64, best *exchange) {
	var weight, toll float64
	var memory Bytes
	if x.j != nowhere {
		weight, memory = b.weight[x.j], b.items[x.j].memory
		if !b.isFree(x.j) {
			toll = b.toll[x.j]
		}
	}
	room := b.load[x.a]*b.cpu[x.b]/b.cpu[x.a] - b.load[x.b]
	b.work -= len(mine)
	for _, x.i = range mine {
		shift, more := b.weight[x.i]-weight, b.items[x.i].memory-memory
		if shift <= 0 || shift >= room || more > b.free[x.b] || x.j != nowhere && -more > b.free[x.a] {
			continue
		}
		b.work -= 4
		after := min(b.cpu[x.a]/max(b.load[x.a]-shift, 0), b.cpu[x.b]/(b.load[x.b]+shift))
		bytes, moves := b.priceOf(x)
		price := 0.05
		if bytes > 0 || moves > 0 {
			after = min(after, b.satisfied)
			if price += toll; !b.isFree(x.i) {
				price += b.toll[x.i]
			}
		}
		if x.score = (after - level) / price; x.score <= best.score || !reaches(after, b.least(level, bytes, moves)) || !b.mayExchange(x) {
			continue
		}
		b.work -= 60
		if !b.deadlocked(x) && b.couldSwap(x) {
			*best = x
		} else if b.sawDeadlock = b.sawDeadlock || x.j != nowhere && moves > 0; b.parking && b.parkingFor(x).to != nowhere {
			if x.score /= 1.5; x.score > best.score {
				*best = x
			}
		}
	}
}

// perform makes the exchange if it holds up under the exact levels.
func (b *balancer) perform(x exchange, level float64) bool {
	bytes, moves := b.priceOf(x)
	least := b.least(level, bytes, moves)
	if !b.plain && !(reaches(b.levelAfter(x.a, x.i, x.j), least) && reaches(b.levelAfter(x.b, x.j, x.i), least)) {
		return false
	}
	if !b.parking {
		return b.swap(x)
	}
	defer b.settle()
	if b.swap(x) {
		return true
	}
	parked := b.parkingFor(x)
	if parked.to == nowhere || !b.try(parked) {
		return false
	}
	// Nothing else is under way and the end fits, so neither of these can fail.
	rest := []move{{x.j, x.a}, {x.i, x.b}}
	if parked.item == x.j {
		rest[0], rest[1] = rest[1], rest[0]
	}
	for _, m := range rest {
		b.settle()
		b.try(m)
	}
	return true
}

func (b *balancer) levelAfter(h, leaving, coming int) float64 {
	var items []int
	for _, i := range b.on[h] {
		if i != leaving {
			items = append(items, i)
		}
	}
	if coming != nowhere {
		items = append(items, coming)
	}
	return b.levelOf(items, b.cpu[h])
}

// parkingFor finds a host on which one item of a swap can wait, within the limits.
// Its host is nowhere if there is none.
func (b *balancer) parkingFor(x exchange) move {
	if x.j == nowhere {
		return move{x.i, nowhere}
	}
	if b.items[x.j].cost < b.items[x.i].cost {
		x.i, x.j, x.a, x.b = x.j, x.i, x.b, x.a
	}
	bytes, moves := b.priceOf(x)
	for _, i := range []int{x.i, x.j} {
		if it := &b.items[i]; b.affords(bytes+it.cost, moves+len(it.vms)) {
			b.work -= len(b.open)
			for _, h := range b.open {
				if h != x.a && h != x.b && b.fits(i, h) {
					return move{i, h}
				}
			}
		}
	}
	return move{x.i, nowhere}
}
