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
	Workload Workload
	// Dirty is the share of its memory that a migration has to copy again.
	Dirty float64
}

// life is what a guest keeps through migrations and reboots.
type life struct {
	Guest
	// Born is when the workload's age was zero.
	Born time.Time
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
	g.Memory = cmp.Or(g.Memory, 1<<30)
	g.Params.Weight = cmp.Or(g.Params.Weight, xenctl.DefaultWeight)
	g.Config.Type = cmp.Or(g.Config.Type, "pvh")
	g.Config.Footprint = max(g.Config.Footprint, g.Memory)
	return &domain{life: life{Guest: g, Born: now}, cpuTime: make([]float64, g.MaxVCPUs)}
}

// threads is the number of vCPUs that share the work: the first ones.
func (d *domain) threads() int { return min(cmp.Or(d.Workload.Threads, d.VCPUs), d.VCPUs) }

// cycle is how often work arrives in a guest. Each vCPU is awake from then until its part is done.
const cycle = 50 * time.Millisecond

// vcpu samples one vCPU, when the domain's rate has held for elapsed seconds.
func (d *domain) vcpu(i int, now time.Time, elapsed float64) xenctl.VCPU {
	v := xenctl.VCPU{Online: i < d.VCPUs, Blocked: i < d.VCPUs, CPUTime: seconds(d.cpuTime[i])}
	if i >= d.threads() {
		return v
	}
	each := d.rate / float64(d.threads())
	v.CPUTime = seconds(d.cpuTime[i] + each*elapsed)
	if d.state != xenctl.Running {
		v.Blocked = false
	} else if d.rate > 0 {
		// The golden ratio keeps the vCPUs of a host out of step.
		_, phase := math.Modf(float64(now.Sub(d.Born).Abs())/float64(cycle) + float64(int(d.id)*7+i)*math.Phi)
		v.Blocked = phase >= d.rate/d.speed
		v.Running = phase < each
	}
	return v
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
