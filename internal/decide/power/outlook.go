package power

import (
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/sched"
)

// margin is a share of the whole cluster's CPU, which is for bursts that nothing foretells,
// or some swings of a usual host's load on each host, if that is more.
type margin struct{ share, swings float64 }

// These are the margins at the default headroom. docs/measurements.md shows how they fare.
var (
	narrow = margin{0.17, 2.2}
	wide   = margin{0.2, 2.8}
)

// burstsAsOne is the most hosts that are taken to burst together. Beyond that, bursts grow with the root of their number.
const burstsAsOne = 25

// outlook is the need of all VMs together, as one round foresees it.
type outlook struct {
	at time.Duration
	// fresh is the latest need, and need what is expected.
	fresh, need float64
	// variance is the sum of the VMs' squared swings, and whole the CPU of which margins are a share.
	variance, whole float64
}

// look adds a round to the past. A need that has risen over each of the last two boot times is taken to rise on.
func (r *round) look() outlook {
	all := capacityOf(slices.Concat(r.Hosts, r.Waking, r.Standby))
	o := outlook{at: r.now, whole: all.cpu * math.Sqrt(burstsAsOne/max(all.hosts, burstsAsOne))}
	var smoothed float64
	for i, vm := range r.VMs {
		if !r.cordoned[vm.Host] {
			o.fresh, smoothed, o.variance = o.fresh+sane(r.Demands[i].Fresh), smoothed+sane(vm.Need), o.variance+r.swings[vm.Name].variance
		}
	}
	o.need = expected(o.fresh, smoothed)
	if once, twice := r.before(r.now-r.BootTime), r.before(r.now-2*r.BootTime); twice != nil {
		o.need = max(o.need, o.fresh+min(o.fresh-once.fresh, once.fresh-twice.fresh))
	}
	for len(r.past) > 1 && r.now-r.past[1].at >= max(r.After, 2*r.BootTime) {
		r.past = r.past[1:]
	}
	r.past = append(r.past, o)
	return o
}

// before returns the last outlook up to a time, or nil.
func (p *Policy) before(at time.Duration) *outlook {
	for i := range slices.Backward(p.past) {
		if p.past[i].at <= at {
			return &p.past[i]
		}
	}
	return nil
}

// expected believes a rise at once, and a fall by half.
func expected(fresh, smoothed float64) float64 { return max(fresh, (fresh+smoothed)/2) }

// capacity is the sum of some open hosts.
type capacity struct{ hosts, cpu, memory float64 }

func capacityOf(hosts []sched.Host) (c capacity) {
	for _, h := range hosts {
		if h.State == sched.Up {
			c = capacity{c.hosts + 1, c.cpu + float64(h.Capacity()), c.memory + float64(h.Memory)}
		}
	}
	return c
}

// keeps reports whether some hosts keep a margin above an outlook. With no headroom, it is half as wide.
func (r *round) keeps(c capacity, m margin, o outlook) bool {
	return o.need+(0.5+r.Headroom)*max(m.share*o.whole, m.swings*math.Sqrt(c.hosts*o.variance)) <= c.cpu
}

func sane(c sched.Cores) float64 { return float64(sched.ClampCores(float64(c))) }
