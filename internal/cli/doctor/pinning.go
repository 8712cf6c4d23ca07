package doctor

import (
	"context"
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/xenctl"
)

// checkPinning finds the guests whose weights the pool ignores, so that only caps are left to protect a server among them.
func (f *Findings) checkPinning(ctx context.Context, hypervisor xenctl.Hypervisor, pool xenctl.Pool) {
	if !pool.HasCaps() || pool.HeedsWeights(1) {
		return // Reading each guest's configuration is slow.
	}
	domains, err := hypervisor.Domains(ctx)
	if err != nil {
		f.add(Fail, "pinning", err.Error(), "check that 'xl list' works")
		return
	}
	var pinned []string
	for _, domain := range domains {
		if domain.Pool != pool.ID || domain.ID == xenctl.Dom0 || domain.Service != xenctl.NoService {
			continue
		}
		// A guest whose configuration cannot be read is on its way in or out.
		config, err := hypervisor.Config(ctx, domain.ID)
		usable := slices.DeleteFunc(slices.Clone(pool.CPUs), func(cpu int) bool { return !slices.Contains(config.Affinity, cpu) })
		if err == nil && len(usable) > 0 && !pool.HeedsWeights(len(usable)) {
			pinned = append(pinned, domain.Name)
		}
	}
	if len(pinned) > 0 {
		f.add(Warn, "pinning", fmt.Sprintf("%s ignores the weights of guests pinned to a small part of pool %s, so a server among them answers no sooner than under plain Xen: %s",
			pool.Scheduler, pool.Name, some(pinned)),
			"give those CPUs a cpupool of their own, with 'xl cpupool-create' and pool= in each guest's file, or add sched=credit2 "+bootFix)
	}
}
