package fairshare

import (
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/monitor"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
)

// snapshot is the loop's state as other goroutines see it, under Loop.mu.
type snapshot struct {
	host     xenctl.Host
	capacity float64
	dom0     monitor.Dom0Load
	guests   []status
	// services are the domains that work for the host. No report lists them.
	services []xenctl.Domain
}

type status struct {
	xenctl.Domain
	details
	// estimate may be a stated need, and measured never is.
	estimate, measured      monitor.Estimate
	allocation, plainWeight float64
	protected               bool
	// steady is the live values, except that it leaves out probes.
	steady xenctl.Params
	ownership
	// use and yield are what the guest has been served lately.
	use, yield float64
}

func (l *Loop) publish() {
	capacity := l.capacity()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.published == nil {
		l.published = &snapshot{}
	}
	guests := l.published.guests[:0]
	var services []xenctl.Domain
	for _, g := range l.guests {
		if g.Service != xenctl.NoService {
			services = append(services, g.Domain)
			continue
		}
		if !g.estimator.Probing() {
			g.steady = g.live
		}
		allocation := g.allocation
		if g.standing == whole && g.competes() && l.class(g) == sched.ClassAuto {
			allocation = g.dividedNeed // a burst may pass its plain share
		}
		g.served.add(time.Now(), g.estimate().Use, g.estimate().Need, g.estimator.HeldBack())
		use, yield := g.served.means()
		// Without probes the need is a guess, which runs high for a light guest on a crowded host.
		if assured, _ := l.assured(g, true); use < contentShare*assured && g.estimator.Restless() < contentRest {
			yield = 1
		}
		guests = append(guests, status{
			g.Domain, g.details, g.estimate(), g.estimator.Estimate(), allocation, g.plainWeight(), g.protected(), g.steady, g.ownership, use, yield,
		})
	}
	*l.published = snapshot{l.host, capacity, l.dom0Load, guests, services}
}

// Fill sets a report's facts, load and VMs, and adds to its problems, from what
// Run last saw. Before its first listing there is no load.
func (l *Loop) Fill(report *pb.Report) {
	report.Problems = slices.Concat(report.Problems, l.problems.List(), l.ledger.damage())
	dom0 := l.survey.facts()
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.published
	if s == nil {
		return
	}
	report.Facts = compat.HostFacts(s.host, s.services)
	report.Load = &pb.HostLoad{
		Cpu: s.capacity, TotalMemory: int64(s.host.TotalMemory), FreeMemory: int64(s.host.FreeMemory),
		Dom0: &pb.Dom0Health{
			CpuUse: s.dom0.Usual(), NetworkCpu: s.dom0.Network(),
			TotalMemory: int64(dom0.memory.Total), AvailableMemory: int64(dom0.memory.Available),
		},
	}
	for _, link := range dom0.links {
		report.Load.Links = append(report.Load.Links, &pb.Link{Name: link.Name, Up: link.Up, BitsPerSecond: link.Speed})
	}
	report.Vms = make([]*pb.VMReport, len(s.guests))
	for i := range s.guests {
		report.Vms[i] = s.guests[i].report()
	}
}

// Describe returns a domain's configuration, which is nil until it has been read, and Xen's overhead for it.
func (l *Loop) Describe(id xenctl.DomainID) (config *xenctl.Config, overhead xenctl.Bytes) {
	known := l.survey.details(id, details{})
	return known.config, known.overhead
}

var states = map[xenctl.DomainState]pb.VMState{
	xenctl.Running:   pb.VMState_VM_STATE_RUNNING,
	xenctl.Paused:    pb.VMState_VM_STATE_PAUSED,
	xenctl.Suspended: pb.VMState_VM_STATE_SUSPENDED,
	xenctl.Dying:     pb.VMState_VM_STATE_DYING,
}

func (s *status) report() *pb.VMReport {
	vm := &pb.VMReport{
		Uuid: s.UUID, Name: s.OwnName(), State: states[s.State],
		Need: s.estimate.Need, SmoothedNeed: s.estimate.Smoothed.Mean, NeedDeviation: s.estimate.Smoothed.Deviation(),
		Confidence: s.estimate.Confidence, Use: s.use, Yield: new(s.yield), Starvation: s.estimate.Starvation,
		Allocation: min(s.allocation, s.estimate.Need),
		Cap:        uint32(s.steady.Cap), Weight: uint32(s.steady.Weight), OperatorCap: uint32(s.operator.Cap),
		Vcpus: uint32(s.OnlineVCPUs), Memory: int64(s.Memory), Footprint: int64(s.Memory),
		NetworkBytesPerSecond: s.traffic, PlainWeight: s.plainWeight, Protected: s.protected,
	}
	if s.Migration == xenctl.Incoming && s.State == xenctl.Paused {
		vm.State = pb.VMState_VM_STATE_INCOMING
	}
	vm.Name = compat.Text(vm.Name)
	if config := s.config; config != nil {
		vm.Footprint = max(vm.Footprint, int64(config.Footprint))
		vm.Facts = compat.GuestFacts(*config)
		if s.read {
			vm.OperatorValues = s.stated(config.Owner != xenctl.XL)
		}
	}
	return vm
}
