package fairshare

import (
	"cmp"
	"context"
	"slices"

	"github.com/vcsched/vcsched/agent/internal/fairshare/steer"
	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/monitor"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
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
	steer.Status
	// steady is the live values, except that it leaves out probes.
	steady xenctl.Params
	ownership
}

func (l *Loop) publish() {
	capacity := l.state.Capacity()
	l.mu.Lock()
	defer l.mu.Unlock()
	guests := l.published.guests[:0]
	for _, g := range l.guests {
		if g.partOfHost() {
			continue
		}
		if g.setting.Role != steer.Probed {
			g.steady = g.live
		}
		guests = append(guests, status{g.Domain, g.status, g.steady, g.ownership})
	}
	l.published = snapshot{capacity, l.state.Dom0(), guests}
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
			var newcomer status
			newcomer.Estimate = cmp.Or(l.imported[d.UUID], l.departed[d.UUID]).estimate
			newcomer.Use, newcomer.Need = newcomer.Estimate.Need, newcomer.Estimate.Need
			newcomer.fill(report.Vms[n], d.Config)
		}
	}
	return nil
}

func (s *status) fill(vm *pb.VMReport, config *xenctl.Config) {
	vm.LatestNeed, vm.SmoothedNeed, vm.NeedDeviation = s.Estimate.Need, s.Estimate.Smoothed.Mean, s.Estimate.Smoothed.Deviation()
	vm.Confidence, vm.Starvation, vm.NeedAwaited = s.Estimate.Confidence, s.Estimate.Starvation, s.Awaited
	vm.Need, vm.NeedAtMost, vm.Use, vm.Yield = s.Need, s.NeedAtMost, s.Use, 1
	if s.Need > s.Use {
		vm.Yield = s.Use / s.Need
	}
	vm.PlainAllocation = min(s.PlainAllocation, s.Estimate.Need)
	vm.Allocation, vm.PlainWeight, vm.Protected = min(s.Allocation, s.Estimate.Need), s.PlainWeight, s.Protected
	vm.Cap, vm.Weight, vm.OperatorCap = uint32(s.steady.Cap), uint32(s.steady.Weight), uint32(s.operator.Cap)
	if config != nil && s.read {
		vm.OperatorValues = s.stated(!config.Can.KeepParams)
	}
}
