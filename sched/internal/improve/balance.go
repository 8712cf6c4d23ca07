package improve

import (
	"math"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

// A balancer helps the worst host, then the next worst and so on, each by the
// exchange that gains the most for its bytes. No exchange leaves either of its
// hosts as low as the worse one was.
type balancer struct {
	*layout.Layout
	// paying allows exchanges that add moves, and parking those that need a third host.
	paying, parking bool
	// sawDeadlock is true if only a lack of parking stood in the way of an exchange.
	sawDeadlock bool
	toll        []float64
	work        int
}

// balance reports whether parking might help further.
func balance(l *layout.Layout, paying, parking bool) bool {
	b := &balancer{Layout: l, paying: paying, parking: parking, toll: tolls(l), work: workLimit(l) / 4}
	var queue model.HostQueue
	for h := range l.Hosts {
		if len(l.On(h)) > 0 {
			queue.Add(h, l.Level(h))
		}
	}
	weighed := 0.0
	for len(queue) > 0 && b.work > 0 && !l.Cancelled() {
		next := queue.Lowest()
		a, level := next.Host, l.Level(next.Host)
		if math.IsInf(level, 1) || !model.Reaches(level, next.Level) || !model.Reaches(next.Level, level) {
			continue // the host has changed since, and is in the queue again
		}
		if now := min(level, l.Satisfied); !l.Plain && math.Abs(now-weighed) > now/50 {
			l.WeighAt(now)
			weighed, b.work = now, b.work-2*len(l.Items)
		}
		if x := b.bestExchange(a, level); x.I != nowhere && b.perform(x, level) {
			queue.Add(x.A, l.Level(x.A))
			queue.Add(x.B, l.Level(x.B))
		}
	}
	return b.sawDeadlock
}

// least is the level that both hosts must reach for an exchange at the price.
func (b *balancer) least(level float64, bytes int64, moves int) float64 {
	if bytes <= 0 && moves <= 0 {
		return level * (1 + 1e-4)
	}
	if least := level + b.LeastLaterGain(level); b.paying && model.Reaches(b.Satisfied, least) && b.Affords(bytes, moves) {
		return least
	}
	return math.Inf(1)
}

func (b *balancer) movable(i int, level float64) bool {
	if it := &b.Items[i]; it.Fixed || b.parking && b.At(i) != it.Start {
		return false
	}
	return b.IsFree(i) || b.paying && level < b.Satisfied && b.Affords(b.Price(i, nowhere))
}

func (b *balancer) bestExchange(a int, level float64) layout.Exchange {
	best := layout.Exchange{I: nowhere}
	mine := make([]int, 0, layout.MaxSample)
	for _, i := range b.Sample(b.On(a)) {
		if b.Weight(i) > 0 && b.movable(i, level) {
			mine = append(mine, i)
		}
	}
	if len(mine) == 0 {
		return best
	}
	first, stop := b.Random.IntN(len(b.Open)), b.work-pairsPerStep
	for n := 0; n < len(b.Open) && (b.work > stop || best.I == nowhere && b.work > stop-3*pairsPerStep); n++ {
		other := b.Open[(first+n)%len(b.Open)]
		b.work--
		if other == a || !b.mayHelp(other, a, level) {
			continue
		}
		b.consider(mine, layout.Exchange{J: nowhere, A: a, B: other}, level, &best)
		for _, j := range b.Sample(b.On(other)) {
			b.work -= 8
			if b.movable(j, level) {
				b.consider(mine, layout.Exchange{J: j, A: a, B: other}, level, &best)
			}
		}
	}
	return best
}

// mayHelp reports whether the other host is light enough to take weight from a, which is at the level.
func (b *balancer) mayHelp(other, a int, level float64) bool {
	if b.ByClass() {
		return b.Load(other)*level < b.CPU[other]
	}
	return b.Load(other)*b.CPU[a] < b.Load(a)*b.CPU[other]
}

// consider completes x with each of mine, and keeps the best.
func (b *balancer) consider(mine []int, x layout.Exchange, level float64, best *layout.Exchange) {
	var weight, toll float64
	var memory int64
	if x.J != nowhere {
		weight, memory = b.Weight(x.J), b.Items[x.J].Memory
		if !b.IsFree(x.J) {
			toll = b.toll[x.J]
		}
	}
	room := b.Load(x.A)*b.CPU[x.B]/b.CPU[x.A] - b.Load(x.B)
	if b.ByClass() {
		room = b.CPU[x.B]/level - b.Load(x.B)
	}
	b.work -= len(mine)
	for _, x.I = range mine {
		shift, more := b.Weight(x.I)-weight, b.Items[x.I].Memory-memory
		if shift <= 0 || shift >= room || more > b.Free(x.B) || x.J != nowhere && -more > b.Free(x.A) {
			continue
		}
		b.work -= 4
		after := min(b.CPU[x.A]/max(b.Load(x.A)-shift, 0), b.CPU[x.B]/(b.Load(x.B)+shift))
		bytes, moves := b.PriceOf(x)
		price := 0.05
		if bytes > 0 || moves > 0 {
			after = min(after, b.Satisfied)
			price += toll
			if !b.IsFree(x.I) {
				price += b.toll[x.I]
			}
		}
		if b.ByClass() && (after-level)/price > best.Score && model.Reaches(after, b.least(level, bytes, moves)) {
			after = min(after, b.LevelAfter(x.A, x.I, x.J), b.LevelAfter(x.B, x.J, x.I))
			b.work -= 2 * (len(b.On(x.A)) + len(b.On(x.B)))
		}
		x.Score = (after - level) / price
		if x.Score <= best.Score || !model.Reaches(after, b.least(level, bytes, moves)) || !b.MayExchange(x) {
			continue
		}
		b.work -= 60
		if !b.Deadlocked(x) && b.CouldSwap(x) {
			*best = x
			continue
		}
		b.sawDeadlock = b.sawDeadlock || x.J != nowhere && moves > 0
		if b.parking && b.parkingFor(x).To != nowhere {
			x.Score /= 1.5
			if x.Score > best.Score {
				*best = x
			}
		}
	}
}

// perform makes the exchange if it holds up under the exact levels.
func (b *balancer) perform(x layout.Exchange, level float64) bool {
	bytes, moves := b.PriceOf(x)
	least := b.least(level, bytes, moves)
	if !b.Plain && !(model.Reaches(b.LevelAfter(x.A, x.I, x.J), least) && model.Reaches(b.LevelAfter(x.B, x.J, x.I), least)) {
		return false
	}
	if !b.parking {
		return b.Swap(x)
	}
	defer b.Settle()
	if b.Swap(x) {
		return true
	}
	parked := b.parkingFor(x)
	if parked.To == nowhere || !b.Try(parked) {
		return false
	}
	// Nothing else is under way and the end fits, so neither of these can fail.
	rest := []layout.Move{{Item: x.J, To: x.A}, {Item: x.I, To: x.B}}
	if parked.Item == x.J {
		rest[0], rest[1] = rest[1], rest[0]
	}
	for _, m := range rest {
		b.Settle()
		b.Try(m)
	}
	return true
}

// parkingFor finds a host on which one item of a swap can wait, within the limits.
// Its host is nowhere if there is none.
func (b *balancer) parkingFor(x layout.Exchange) layout.Move {
	if x.J == nowhere {
		return layout.Move{Item: x.I, To: nowhere}
	}
	if b.Items[x.J].Cost < b.Items[x.I].Cost {
		x.I, x.J, x.A, x.B = x.J, x.I, x.B, x.A
	}
	bytes, moves := b.PriceOf(x)
	for _, i := range []int{x.I, x.J} {
		if it := &b.Items[i]; b.Affords(bytes+it.Cost, moves+len(it.VMs)) {
			b.work -= len(b.Open)
			for _, h := range b.Open {
				if h != x.A && h != x.B && b.Fits(i, h) {
					return layout.Move{Item: i, To: h}
				}
			}
		}
	}
	return layout.Move{Item: x.I, To: nowhere}
}
