package fairshare

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/monitor"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
)

// snapshot is the loop's state as other goroutines see it, under Loop.mu.
type snapshot struct {
	capacity float64
	dom0     monitor.Dom0Load
	guests   []status // by rising id
}

type status struct {
	xenctl.Domain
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
	guests := l.published.guests[:0]
	for _, g := range l.guests {
		if g.Service != xenctl.NoService {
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
			g.Domain, g.estimate(), g.estimator.Estimate(), allocation, g.plainWeight(), g.protected(), g.steady, g.ownership, use, yield,
		})
	}
	l.published = snapshot{capacity, l.dom0Load, guests}
	select {
	case <-l.measuring:
	default:
		close(l.measuring)
	}
}

// Fill adds what the loop last measured to a report that the inventory has filled with some guests.
// It waits for nothing but the loop's very first step.
func (l *Loop) Fill(ctx context.Context, report *pb.Report, guests []inventory.Domain) error {
	select {
	case <-l.measuring:
	case <-ctx.Done():
		return ctx.Err()
	}
	report.Problems = slices.Concat(report.Problems, l.problems.List(), l.ledger.damage())
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.published
	report.Load.Cpu, report.Load.Dom0.CpuUse, report.Load.Dom0.NetworkCpu = s.capacity, s.dom0.Usual(), s.dom0.Network()
	for n, d := range guests {
		i, seen := slices.BinarySearchFunc(s.guests, d.ID, func(g status, id xenctl.DomainID) int { return int(g.ID) - int(id) })
		if seen && s.guests[i].UUID == d.UUID {
			s.guests[i].fill(report.Vms[n], d.Config)
		} else {
			// It has come since the loop last looked, and has the need that it brought.
			newcomer := status{estimate: cmp.Or(l.imported[d.UUID], l.departed[d.UUID]).estimate, yield: 1}
			newcomer.fill(report.Vms[n], d.Config)
		}
	}
	return nil
}

func (s *status) fill(vm *pb.VMReport, config *xenctl.Config) {
	vm.Need, vm.SmoothedNeed, vm.NeedDeviation = s.estimate.Need, s.estimate.Smoothed.Mean, s.estimate.Smoothed.Deviation()
	vm.Confidence, vm.Starvation, vm.Use, vm.Yield = s.estimate.Confidence, s.estimate.Starvation, s.use, s.yield
	vm.Allocation, vm.PlainWeight, vm.Protected = min(s.allocation, s.estimate.Need), s.plainWeight, s.protected
	vm.Cap, vm.Weight, vm.OperatorCap = uint32(s.steady.Cap), uint32(s.steady.Weight), uint32(s.operator.Cap)
	if config != nil && s.read {
		vm.OperatorValues = s.stated(!config.Can.KeepParams)
	}
}
