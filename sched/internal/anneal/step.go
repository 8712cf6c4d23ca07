package anneal

// A shift is one item's part in a step.
type shift struct{ item, from, to int }

// propose makes a random step in the state's sums, and leaves it in r.step. The step may be empty.
func (r *run) propose() {
	r.step = r.step[:0]
	i, to := r.pick()
	from := r.at[i]
	if to == from || !r.send(i, to) {
		return
	}
	// Others leave in its place: often one for its CPU, and then until the memory fits.
	swap := r.chance(swapShare)
	for tries := 0; tries < mostEvicted && len(r.on[to]) > 0 && (swap || r.hosts[to].free < 0); tries++ {
		j := r.on[to][r.below(len(r.on[to]))]
		if r.at[j] != to || r.parts[j] != nil {
			continue
		}
		swap = false
		r.send(j, r.refuge(j, from))
	}
}

// pick chooses an item and a host for it. It favours items on hosts in trouble,
// and sending home those that have moved.
func (r *run) pick() (i, to int) {
	to = r.Open[r.below(len(r.Open))]
	switch kind := r.below(100); {
	case kind < movedShare && len(r.moved) > 0 && r.averager == nil:
		i = r.moved[r.below(len(r.moved))]
		if r.chance(50) {
			to = r.Items[i].Start
		}
		return i, to
	case kind < movedShare+troubledShare:
		for range 4 {
			h := r.below(len(r.hosts))
			if host := &r.hosts[h]; len(r.on[h]) > 0 && (host.excess() > 0 || host.free < 0 || r.Hosts[h].Draining) {
				return r.on[h][r.below(len(r.on[h]))], to
			}
		}
	}
	return r.movable[r.below(len(r.movable))], to
}

// refuge is where an evicted item goes: to the host that the step has freed, or to another with room.
func (r *run) refuge(j, freed int) int {
	memory := r.Items[j].Memory
	if r.hosts[freed].free >= memory && r.Hosts[freed].Open && r.chance(backShare) {
		return freed
	}
	if start := r.Items[j].Start; start != nowhere && start != r.at[j] && r.hosts[start].free >= memory && r.Hosts[start].Open && r.chance(50) {
		return start
	}
	for range 3 {
		if h := r.Open[r.below(len(r.Open))]; h != r.at[j] && r.hosts[h].free >= memory {
			return h
		}
	}
	return freed
}

// send adds a shift to the step, with those of the item's group, if they may all end there.
func (r *run) send(i, to int) bool {
	items := r.parts[i]
	if items == nil {
		items = []int{i}
	}
	for _, j := range items {
		if !r.mayEndOn(j, to) {
			return false
		}
	}
	for _, j := range items {
		if from := r.at[j]; from != to {
			r.step = append(r.step, shift{j, from, to})
			r.shift(j, to)
		}
	}
	return true
}

// below returns a number from 0 to n-1. Its bias is too small to matter here.
func (r *run) below(n int) int { return int(r.random.Uint64() >> 32 * uint64(n) >> 32) }

func (r *run) chance(percent int) bool { return r.below(100) < percent }
