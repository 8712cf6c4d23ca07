package sim

import (
	"cmp"
	"math"
	"time"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/xenctl"
)

// Guest describes a guest. Only Name is required.
type Guest struct {
	Name string
	// UUID is random by default.
	UUID string
	// Memory is 1 GiB by default.
	Memory xenctl.Bytes
	// VCPUs is the number online. By default it is the fewest that the workload's phases need.
	VCPUs    int
	MaxVCPUs int
	Pool     uint32
	// Params default to Xen's.
	Params xenctl.Params
	// Config defaults to a PVH guest whose Footprint is its Memory.
	Config xenctl.Config
	// Reported is what an agent in the guest says of its memory.
	Reported xenctl.GuestMemory
	// Kernel is how it uses its memory, and answers a new size.
	Kernel   Kernel
	Workload Workload
	// Dirty is the share of its memory that a migration has to copy again.
	Dirty float64
	// Packed is the share of their size to which its pages compress, 1 by default.
	Packed  float64
	Service xenctl.Service
	// Teardown is how long its old domain stays listed at a reboot, and BootMenu how long the new one then waits without memory.
	Teardown, BootMenu time.Duration
}

// life is what a guest keeps through migrations and reboots.
type life struct {
	Guest
	// Born is when the workload's age was zero.
	Born time.Time
	// Target is the size that it was last told to have, and MaxMemory that with which it first booted.
	Target, MaxMemory xenctl.Bytes
	// Work, Demand and Backlog are in core-seconds, as of Host.since.
	Work, Demand, Backlog float64
}

// domain is one copy of a guest on one host.
type domain struct {
	life
	id      xenctl.DomainID
	state   xenctl.DomainState
	cpuTime []float64 // seconds by vCPU, as of Host.since
	// due is when a dying domain goes, or a rebooting one returns.
	due time.Time
	// menu is the empty domain that a rebooting guest has while its bootloader runs.
	menu *domain
	// resized is when its balloon driver next acts.
	resized time.Time

	queue queue

	claim float64 // its weight against its rivals
	need  float64 // cores that the workload asks for
	rate  float64 // cores that it gets
	speed float64 // cores that it gets while it is not blocked
}

func newDomain(g Guest, now time.Time) *domain {
	if g.UUID == "" {
		g.UUID = uuid.NewString()
	}
	if g.VCPUs <= 0 {
		g.VCPUs = max(1, g.Workload.Threads)
		for _, phase := range g.Workload.Phases {
			g.VCPUs = max(g.VCPUs, int(math.Ceil(phase.Need)))
		}
	}
	g.MaxVCPUs = max(g.MaxVCPUs, g.VCPUs)
	g.Memory, g.Packed = cmp.Or(g.Memory, 1<<30), cmp.Or(g.Packed, 1)
	g.Params.Weight = cmp.Or(g.Params.Weight, xenctl.DefaultWeight)
	g.Config.Type = cmp.Or(g.Config.Type, "pvh")
	g.Config.Footprint = max(g.Config.Footprint, g.Memory)
	return &domain{life: life{Guest: g, Born: now, Target: g.Memory, MaxMemory: g.Memory}, cpuTime: make([]float64, g.MaxVCPUs)}
}

// threads is the number of vCPUs that share the work: the first ones.
func (d *domain) threads() int { return min(cmp.Or(d.Workload.Threads, d.VCPUs), d.VCPUs) }

// A vCPU's work arrives in lumps, and it is awake from each until that is done.
// The guests of a host have cycles of various lengths within these bounds.
const shortestCycle, longestCycle = 30 * time.Millisecond, 130 * time.Millisecond

// cycles counts a vCPU's cycles up to a time, and gives their length in seconds.
func (d *domain) cycles(vcpu int, now time.Time) (count, length float64) {
	// Multiples of the golden ratio spread evenly.
	_, place := math.Modf(float64(d.id) * math.Phi)
	length = shortestCycle.Seconds() + place*(longestCycle-shortestCycle).Seconds()
	return now.Sub(d.Born).Abs().Seconds()/length + float64(vcpu+1)*place*math.Phi, length
}

// ran is the seconds that a busy vCPU ran between two times, at the domain's present rate.
func (d *domain) ran(vcpu int, from, to time.Time) float64 {
	if d.rate == 0 || d.rate >= d.speed {
		return d.rate * to.Sub(from).Seconds() / float64(d.threads())
	}
	upTo := func(t time.Time) float64 {
		count, length := d.cycles(vcpu, t)
		whole, phase := math.Modf(count)
		return (whole*d.rate + min(phase*d.speed, d.rate)) * length
	}
	return max(0, upTo(to)-upTo(from)) / float64(d.threads())
}

// vcpu samples one vCPU, whose domain's rate has held since some time.
func (d *domain) vcpu(i int, since, now time.Time) xenctl.VCPU {
	v := xenctl.VCPU{Online: i < d.VCPUs, Blocked: i < d.VCPUs, CPUTime: seconds(d.cpuTime[i])}
	if i >= d.threads() {
		return v
	}
	v.CPUTime = seconds(d.cpuTime[i] + d.ran(i, since, now))
	if d.state != xenctl.Running {
		v.Blocked = false
		return v
	}
	count, _ := d.cycles(i, now)
	_, phase := math.Modf(count)
	awake := 0.0
	if d.rate > 0 {
		awake = d.rate / d.speed
	}
	v.Blocked = phase >= awake+(1-awake)*d.Workload.DeviceWait
	v.Running = phase < d.rate/float64(d.threads())
	return v
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
