package anneal

// A classView has each host's class level, which the sums cannot tell. Like a
// route, it is worked out only for a step that is about to be accepted.
type classView struct {
	*state
	// fixed lists the items of each host that are not movable.
	fixed [][]int
	// levels is for the state without its step, and trial for the state with it.
	levels, trial []float64
	items         []int
}

func newClassView(s *state) *classView {
	hosts := len(s.Hosts)
	return &classView{state: s, fixed: make([][]int, hosts), levels: make([]float64, hosts), trial: make([]float64, hosts)}
}

// refresh follows a reset of the state.
func (v *classView) refresh() {
	clear(v.fixed)
	for i, h := range v.at {
		if !v.canMove[i] {
			v.fixed[h] = append(v.fixed[h], i)
		}
	}
	for h := range v.levels {
		v.levels[h] = v.levelOf(h, nil)
	}
}

// try returns the lowest level after the step, what the classes add to the excess, and the work done.
func (v *classView) try(step []shift) (lowest, excess float64, work int) {
	copy(v.trial, v.levels)
	for _, s := range step {
		v.trial[s.from], v.trial[s.to] = 0, 0
	}
	lowest = v.Satisfied
	for h := range v.trial {
		if v.trial[h] == 0 {
			v.trial[h], work = v.levelOf(h, step), work+3*len(v.on[h])
		}
		target := v.hosts[h].perLoad * v.CPU[h]
		lowest, excess = min(lowest, v.trial[h]), excess+max(target/v.trial[h]-1, 0)-v.hosts[h].excess()
	}
	return lowest, excess, work
}

// accept makes the last trial the state's.
func (v *classView) accept() { v.levels, v.trial = v.trial, v.levels }

func (v *classView) levelOf(h int, step []shift) float64 {
	v.items = append(v.items[:0], v.fixed[h]...)
	for _, i := range v.on[h] {
		if v.at[i] == h {
			v.items = append(v.items, i)
		}
	}
	for _, s := range step {
		if s.to == h {
			v.items = append(v.items, s.item)
		}
	}
	return v.ClassLevelOn(v.items, h)
}
