package fairshare

import (
	"cmp"
	"context"
	"slices"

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
	estimate, measured                       monitor.Estimate
	allocation, plainAllocation, plainWeight float64
	protected                                bool
	// steady is the live values, except that it leaves out probes.
	steady xenctl.Params
	ownership
	lately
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
		allocation, plainAllocation := g.allocation, g.plainAllocation
		if g.standing == whole && g.competes() && l.class(g) == sched.ClassAuto {
			allocation, plainAllocation = g.dividedNeed, g.dividedNeed // a burst may pass its plain share
		}
		guests = append(guests, status{
			g.Domain, g.estimate(), g.estimator.Estimate(), allocation, plainAllocation, g.plainWeight(), g.protected(), g.steady, g.ownership, l.serve(g),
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
			newcomer := status{estimate: cmp.Or(l.imported[d.UUID], l.departed[d.UUID]).estimate}
			newcomer.use, newcomer.need = newcomer.estimate.Need, newcomer.estimate.Need
			newcomer.fill(report.Vms[n], d.Config)
		}
	}
	return nil
}

func (s *status) fill(vm *pb.VMReport, config *xenctl.Config) {
	vm.LatestNeed, vm.SmoothedNeed, vm.NeedDeviation = s.estimate.Need, s.estimate.Smoothed.Mean, s.estimate.Smoothed.Deviation()
	vm.Confidence, vm.Starvation, vm.NeedAwaited = s.estimate.Confidence, s.estimate.Starvation, s.awaited
	vm.Need, vm.NeedAtMost, vm.Use, vm.Yield = s.need, s.needAtMost, s.use, 1
	if s.need > s.use {
		vm.Yield = s.use / s.need
	}
	vm.PlainAllocation = min(s.plainAllocation, s.estimate.Need)
	vm.Allocation, vm.PlainWeight, vm.Protected = min(s.allocation, s.estimate.Need), s.plainWeight, s.protected
	vm.Cap, vm.Weight, vm.OperatorCap = uint32(s.steady.Cap), uint32(s.steady.Weight), uint32(s.operator.Cap)
	if config != nil && s.read {
		vm.OperatorValues = s.stated(!config.Can.KeepParams)
	}
}
