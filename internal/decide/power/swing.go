package power

import (
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched"
)

// idleShare of the mean need is added to every VM's, so that idle VMs, which may wake together, are spread out too.
const idleShare = 0.1

// swing is what the policy remembers of one VM. A sample is its mean need over a boot time, so that short spikes count for little.
type swing struct {
	// sum adds up the needs of some rounds, for the next sample.
	sum, rounds float64
	// last is the last sample, if there was one.
	last    float64
	sampled bool
	// variance is a moving mean of the squared changes between samples, and weight rises to 1 as it gains a history.
	variance, weight float64
}

// sample adds the round's needs to the swings, which fade half as fast as smoothed needs.
func (r *round) sample() {
	due := r.now-r.sampled >= max(r.BootTime, 1)
	fade := -math.Expm1(-float64(r.now-r.sampled) / float64(2*max(r.Smoothing, 1)))
	swings := make(map[string]swing, len(r.VMs))
	for i, vm := range r.VMs {
		s := r.swings[vm.Name]
		s.sum, s.rounds = s.sum+sane(r.Demands[i].Fresh), s.rounds+1
		if need := s.sum / s.rounds; due {
			if change := need - s.last; s.sampled {
				s.weight += fade * (1 - s.weight)
				s.variance += fade / s.weight * (change*change - s.variance)
			}
			s.last, s.sampled, s.sum, s.rounds = need, true, 0, 0
		}
		swings[vm.Name] = s
	}
	if r.swings = swings; due {
		r.sampled = r.now
	}
}

// padded returns the VMs at their expected needs, with parts that add up to one swing on a usual one of some hosts.
func (r *round) padded(hosts []sched.Host) []sched.VM {
	vms := slices.Clone(r.VMs)
	usual := math.Sqrt(r.ahead.variance / max(capacityOf(hosts).hosts, 1))
	for i := range vms {
		need := expected(sane(r.Demands[i].Fresh), sane(vms[i].Need)) + idleShare*r.ahead.need/float64(len(vms))
		if own := math.Sqrt(r.swings[vms[i].Name].variance); own > 0 {
			need += own * min(own/usual, 1)
		}
		vms[i].Need = sched.ClampCores(need)
	}
	return vms
}
