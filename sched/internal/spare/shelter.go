package spare

// shelterWork bounds the search for a shelter that first fit has missed.
const shelterWork = 20_000

// A rescue is the search for one failure's shelter.
type rescue struct {
	*cover
	failure int
	// lost lists the failure's items, the largest first.
	lost []int
	// backtracksUntil is the cover's work at which the search stops trying second choices.
	backtracksUntil int
}

// reshelter finds a shelter for the failure as it is now, and reports whether it has.
func (c *cover) reshelter(d int) bool {
	r := rescue{cover: c, failure: d, lost: c.threat.lost(c.Layout, c.failures[d]), backtracksUntil: c.work}
	c.work -= 4 * len(r.lost)
	if !r.pack(0, 0) {
		r.backtracksUntil = c.work - shelterWork
		if r.hopeless() || !r.pack(0, 0) {
			return false
		}
	}
	var found shelter
	for _, i := range r.lost {
		if h := c.refuge[i]; c.taken[h] > 0 {
			found, c.taken[h] = append(found, claim{h, c.taken[h]}), 0
		}
		c.refuge[i] = nowhere
	}
	c.replaced, c.shelters[d] = append(c.replaced, replacement{d, c.shelters[d]}), found
	return true
}

// pack gives hosts to the lost items from number n on, or to none of them. Item n skips
// the first hosts. Each failure begins at another host, so that a new item spoils few shelters.
func (r *rescue) pack(n, skip int) bool {
	if n == len(r.lost) {
		return true
	}
	i, it := r.lost[n], &r.threat.Restarted[r.lost[n]]
	for k := skip; k < len(r.Open); k++ {
		h := r.Open[(r.failure+k)%len(r.Open)]
		r.work--
		if it.Memory > r.room(h, r.failure) || it.Barred.Has(h) || !r.rulesAllow(i, h) {
			continue
		}
		r.refuge[i], r.taken[h] = h, r.taken[h]+it.Memory
		next := 0
		if n+1 < len(r.lost) && r.alike(i, r.lost[n+1]) {
			next = k // the other order would be the same shelter
		}
		if r.pack(n+1, next) {
			return true
		}
		r.refuge[i], r.taken[h] = nowhere, r.taken[h]-it.Memory
		if r.work <= r.backtracksUntil {
			break
		}
	}
	return false
}

// hopeless reports whether, for some size, the items of at least that size pass the places or the memory that could take them.
func (r *rescue) hopeless() bool {
	var need int64
	for n, i := range r.lost {
		size := r.threat.Restarted[i].Memory
		need += size
		if size == 0 || n+1 < len(r.lost) && r.threat.Restarted[r.lost[n+1]].Memory == size {
			continue
		}
		var places, memory int64
		for _, h := range r.Open {
			if room := r.room(h, r.failure); room >= size {
				places, memory = places+room/size, memory+room
			}
		}
		r.work -= len(r.Open)
		if places <= int64(n) || memory < need {
			return true
		}
	}
	return false
}

func (r *rescue) rulesAllow(i, h int) bool {
	for _, g := range r.Items[i].Apart {
		r.work -= len(r.members[g])
		for _, j := range r.members[g] {
			if at := r.after(j); at != nowhere && r.SpotOf(g, at) == r.SpotOf(g, h) {
				return false
			}
		}
	}
	return r.parts[i] == nil || r.joinsGroup(i, h, r.after)
}

// after is an item's host after the failure, as far as the search has come.
func (r *rescue) after(i int) int {
	if h := r.At(i); h != nowhere && !r.failures[r.failure].has(h) {
		return h
	}
	return r.refuge[i]
}
