package steer

import (
	"slices"
	"time"
)

// servedSpan is over how long the use and the yield that people see are measured. Probes and
// bursts even out over it, and a lasting change shows whole once it has passed.
const servedSpan = 5 * time.Second

// A guest has all that it wants if it uses less than contentShare of what it could have by asking,
// and has rested within contentRest.
const (
	contentShare = 0.85
	contentRest  = time.Second
)

// served adds up the CPU that a guest has got and has wanted. Nothing is decided by it.
type served struct {
	// marks holds running totals about a second apart, the oldest first, and total the newest.
	marks []mark
	total mark
}

type mark struct {
	at          time.Time
	got, wanted float64
}

// add counts the time since the last call. A guest wanted its need only if something held it
// back; otherwise it had all that it wanted, whatever the estimate says.
func (s *served) add(now time.Time, use, need float64, heldBack bool) {
	if len(s.marks) > 0 {
		wanted, seconds := use, now.Sub(s.total.at).Seconds()
		if heldBack {
			wanted = max(use, need)
		}
		s.total.got, s.total.wanted = s.total.got+use*seconds, s.total.wanted+wanted*seconds
	}
	s.total.at = now
	if len(s.marks) == 0 || now.Sub(s.marks[len(s.marks)-1].at) >= time.Second {
		s.marks = append(s.marks, s.total)
	}
	for len(s.marks) > 1 && now.Sub(s.marks[1].at) >= servedSpan {
		s.marks = slices.Delete(s.marks, 0, 1)
	}
}

// means returns the cores that the guest has used and has wanted, or false if no time has passed.
func (s *served) means() (use, wanted float64, known bool) {
	span := s.total.at.Sub(s.marks[0].at).Seconds()
	if span <= 0 {
		return 0, 0, false
	}
	return (s.total.got - s.marks[0].got) / span, (s.total.wanted - s.marks[0].wanted) / span, true
}

// Lately is what people see of a guest's last few seconds.
type Lately struct {
	Use, Need float64
	// NeedAtMost is 0 unless the need is a guess.
	NeedAtMost float64
}

// serve books the time since the last call.
func (s *State) serve(g *guest) Lately {
	estimate := g.estimate()
	// A guest that is moving keeps its need, for the planner, and has run elsewhere while its copy here was filled.
	// Until a window has closed here, nothing shows that it gets less than it needs.
	if !g.Running || estimate.Use == 0 && len(g.served.marks) == 0 {
		g.served = served{}
		return Lately{Use: estimate.Need, Need: estimate.Need}
	}
	g.served.add(s.now, estimate.Use, estimate.Need, estimate.HeldBack)
	use, need, known := g.served.means()
	switch assured, _ := s.assured(g); {
	case !known:
		return Lately{Use: estimate.Need, Need: estimate.Need}
	case g.StatedNeed > 0:
		return Lately{Use: use, Need: estimate.Need}
	case use < contentShare*assured && estimate.Restless < contentRest: // a guess runs high for a light guest on a crowded host
		return Lately{Use: use, Need: use}
	case estimate.Guessed:
		return Lately{use, need, max(need, estimate.Most)}
	}
	return Lately{Use: use, Need: need}
}
