package picture

import (
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/format/policyfile"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Resting reports whether a window of the policy keeps balancing at rest. Unlike every other time, that goes by the wall clock.
func (p *Picture) Resting() bool {
	return !policyfile.Balances(p.State.Policy.GetWindows(), time.Now())
}

// HostsNamed lists, by name, the hosts that some names, patterns and tags stand for.
func (p *Picture) HostsNamed(items []string) (names []string) {
	for _, item := range items {
		if p.hosts[item] != nil {
			names = append(names, item)
			continue
		}
		tag, isTag := strings.CutPrefix(item, policyfile.TagPrefix)
		for _, host := range p.Hosts {
			if isTag && slices.Contains(host.Record.GetIntent().GetTags(), tag) || !isTag && policyfile.Matches(item, host.Name) {
				names = append(names, host.Name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Preferred lists the hosts that a VM prefers. The list is shared with other VMs.
func (p *Picture) Preferred(vm *VM) []string {
	items := vm.Record.GetWish().GetPrefer()
	if len(items) == 0 {
		return nil
	}
	key := strings.Join(items, "\n")
	names, known := p.preferred.Load(key)
	if !known {
		names, _ = p.preferred.LoadOrStore(key, slices.Clip(p.HostsNamed(items)))
	}
	return names.([]string)
}

// StopsForService reports whether the drain of a VM's host is to shut it down, and not to move it.
func (v *VM) StopsForService() bool {
	if v.Host == nil || !v.Host.Draining() || v.Record.GetWish().GetMaintenance() != pb.Maintenance_MAINTENANCE_STOP || v.Record.Job != "" {
		return false
	}
	// Saving power is not worth a VM. One that comes up once the host has been emptied was started there on purpose, or by its boot.
	spare := v.Host.Power().GetStep() != pb.PowerStep_POWER_STEP_UNSPECIFIED && !v.Host.Power().GetByOperator()
	return !spare && !v.Host.Record.GetDrained() && !enum.InService(v.Host.Record.GetTurn().GetStep())
}
