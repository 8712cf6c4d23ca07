package model

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/sched"
)

// Domain is some hosts that fail together: one host, or with n_plus_one_zones a zone, or with spare_hosts several of those.
type Domain struct {
	Name  string
	Hosts []string
}

// Exposure is a domain whose failure would leave a VM down, and why.
type Exposure struct {
	Domain
	Why *reason.Reason
}

// DomainKind is the word for the model's domains.
func (m *Model) DomainKind() string {
	if m.Picture.Settings.GetNPlusOneZones() {
		return "zone"
	}
	return "host"
}

// Domains lists the domains of the hosts that report.
func (m *Model) Domains() []Domain {
	var domains []Domain
	index := map[string]int{}
	for _, host := range m.Hosts {
		name := host.Name
		if m.Picture.Settings.GetNPlusOneZones() {
			name = m.Picture.Host(name).Zone()
		}
		if _, seen := index[name]; !seen {
			index[name], domains = len(domains), append(domains, Domain{Name: name})
		}
		domains[index[name]].Hosts = append(domains[index[name]].Hosts, host.Name)
	}
	return domains
}

// Failures lists what N+k tests, and reports whether that is every set of k domains or only the hardest.
func (m *Model) Failures() (failures []Domain, all bool) {
	if m.SpareHosts <= 1 {
		return m.Domains(), true
	}
	// A VM that no host could restart is found under any set that has its host, and every host is in one.
	restarts, _ := m.Restarts()
	sets, all, err := sched.Failures(m.Problem, restarts)
	if err != nil {
		return m.Domains(), false
	}
	for _, hosts := range sets {
		var names []string
		for _, name := range hosts {
			if m.SpareByZone {
				name = m.Picture.Host(name).Zone()
			}
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
		failures = append(failures, Domain{strings.Join(names, " with "), hosts})
	}
	return failures, all
}

// Exposures plays each of the failures, and lists those whose VMs could not all be
// restarted on the rest as they are. N+k holds if there are none.
func (m *Model) Exposures(ctx context.Context) []Exposure {
	r := m.NewRefuge()
	var exposures []Exposure
	failures, _ := m.Failures()
	for _, domain := range failures {
		if claims, known := r.presentClaims(domain); known && r.surelyFit(claims, domain) {
			continue
		}
		lost, why := r.Lose(domain)
		if why == nil {
			why = r.whyNoShelter(ctx, lost, domain)
		}
		if why != nil {
			exposures = append(exposures, Exposure{domain, why})
		}
	}
	return exposures
}

// Restarts describes the model's restarts to the planner. It leaves out the VMs that could be restarted nowhere, and reports whether there are none.
func (m *Model) Restarts() (restarts sched.Restarts, possible bool) {
	restarts, possible = make(sched.Restarts, len(m.VMs)), true
	for i, guest := range m.Guests {
		if m.VMs[i].Expendable {
			continue
		}
		newcomer, why := m.Restarted(guest)
		if why != nil {
			possible = false
			continue
		}
		vm := &m.VMs[i]
		restarts[vm.Name] = sched.Restart{Memory: sched.Bytes(newcomer.Footprint()), Avoid: slices.Concat(newcomer.Barred, m.shadowed(vm))}
	}
	return restarts, possible
}

// Refuge is the free memory of a model's open hosts. It answers whether newcomers fit by
// memory and rules alone, from problems far smaller than the cluster. N+1 and restarts both
// ask it, so what the one promises the other finds.
type Refuge struct {
	m *Model
	// spare has the open hosts, the emptiest first, each with its free memory for its Memory.
	spare []sched.Host
	// on and members index the model's VMs by host, and by the groups of hard rules.
	on, members map[string][]int
	// unseen has, by host, the VMs that no report shows and that its failure would have restarted too.
	unseen map[string][]*picture.VM
	// restarted keeps what Lose has worked out, since a host is in many failures of N+k.
	restarted map[string][]Newcomer
}

// NewRefuge returns the refuge of the model as it is now.
func (m *Model) NewRefuge() *Refuge {
	r := &Refuge{m: m, on: make(map[string][]int, len(m.Hosts)), members: map[string][]int{}, unseen: map[string][]*picture.VM{}, restarted: map[string][]Newcomer{}}
	p := m.Picture
	for _, record := range p.Unshown() {
		if !record.Wish.GetRestart() || p.Where(record.Uuid).Life != picture.Unseen {
			continue
		}
		if vm := p.Recorded(record); !m.describe(vm, "").Expendable {
			r.unseen[record.Host] = append(r.unseen[record.Host], vm)
		}
	}
	for i := range m.VMs {
		r.on[m.VMs[i].Host] = append(r.on[m.VMs[i].Host], i)
		if ruled(&m.VMs[i]) {
			for _, group := range m.constraints[m.Guests[i].UUID].Groups() {
				r.members[group] = append(r.members[group], i)
			}
		}
	}
	for _, host := range m.Hosts {
		for _, i := range r.on[host.Name] {
			host.Memory -= m.VMs[i].Memory
		}
		if host.State == sched.Up {
			host.Memory = max(host.Memory, 0)
			r.spare = append(r.spare, host)
		}
	}
	slices.SortStableFunc(r.spare, func(a, b sched.Host) int { return cmp.Compare(b.Memory, a.Memory) })
	return r
}

// Lose returns the VMs of a domain as a restart would start them, or why one could not be.
func (r *Refuge) Lose(domain Domain) ([]Newcomer, *reason.Reason) {
	var lost []Newcomer
	for _, host := range domain.Hosts {
		if known, ok := r.restarted[host]; ok {
			lost = append(lost, known...)
			continue
		}
		guests, first := slices.Clone(r.unseen[host]), len(lost)
		for _, i := range r.on[host] {
			if !r.m.VMs[i].Expendable {
				guests = append(guests, r.m.Guests[i])
			}
		}
		for _, guest := range guests {
			newcomer, why := r.m.Restarted(guest)
			if why != nil {
				return nil, reason.Stranded.With(newcomer.Name, why)
			}
			lost = append(lost, newcomer)
		}
		r.restarted[host] = slices.Clone(lost[first:])
	}
	return lost, nil
}

func (r *Refuge) whyNoShelter(ctx context.Context, lost []Newcomer, failed Domain) *reason.Reason {
	if r.surelyFit(r.claimsOf(lost), failed) {
		return nil
	}
	plan, err := r.Shelter(ctx, lost, failed)
	switch {
	case err != nil:
		return reason.Failed.With(err)
	case len(plan.Unplaced) > 0:
		left := plan.Unplaced[0]
		newcomer := lost[slices.IndexFunc(lost, func(newcomer Newcomer) bool { return newcomer.Name == left.VM })]
		return reason.Stranded.With(left.VM, r.m.WithTie(newcomer, r.m.WhyLeft(left)))
	}
	return nil
}

// emptiest returns up to n open hosts outside a domain.
func (r *Refuge) emptiest(n int, failed Domain) []sched.Host {
	hosts := slices.Clone(r.spare[:min(len(r.spare), n+len(failed.Hosts))])
	return slices.DeleteFunc(hosts, func(host sched.Host) bool { return slices.Contains(failed.Hosts, host.Name) })
}

// Shelter places newcomers outside a domain. They are the last of the plan's VMs.
func (r *Refuge) Shelter(ctx context.Context, lost []Newcomer, failed Domain) (sched.Plan, error) {
	// n VMs fill at most n hosts, and the emptiest are the best, unless something bars them.
	few := r.emptiest(len(lost), failed)
	plan, err := r.problem(lost, few, failed).admit(ctx)
	if err != nil || len(plan.Unplaced) == 0 || unrestricted(r.claimsOf(lost)) {
		return plan, err
	}
	if all := r.emptiest(len(r.spare), failed); len(all) > len(few) {
		return r.problem(lost, all, failed).admit(ctx)
	}
	return plan, nil
}

// problem has some hosts, the newcomers, and the VMs that rules link them to, which take no more memory.
func (r *Refuge) problem(lost []Newcomer, hosts []sched.Host, failed Domain) *Model {
	small := *r.m
	small.Problem, small.Guests, small.anchors = sched.Problem{Hosts: hosts, Sharing: sched.SharingEqual, ExactNames: true}, nil, r.m.anchorsOutside(failed)
	linked := map[int]bool{}
	for _, newcomer := range lost {
		for _, group := range r.m.constraints[newcomer.UUID].Groups() {
			for _, i := range r.members[group] {
				linked[i] = true
			}
		}
	}
	for _, i := range slices.Sorted(maps.Keys(linked)) {
		vm := r.m.VMs[i]
		if slices.Contains(failed.Hosts, vm.Host) {
			continue
		}
		vm.Pinned, vm.Memory = true, 0
		small.VMs, small.Guests = append(small.VMs, vm), append(small.Guests, r.m.Guests[i])
		if named := func(host sched.Host) bool { return host.Name == vm.Host }; !slices.ContainsFunc(small.Hosts, named) {
			// A host that is not spare takes nothing, but its zone counts.
			host := sched.Host{Name: vm.Host, Zone: r.m.Picture.Host(vm.Host).ZoneName, CPU: leastCPU, State: sched.Cordoned}
			if at := slices.IndexFunc(r.spare, named); at >= 0 {
				host = r.spare[at]
			}
			small.Hosts = append(small.Hosts, host)
		}
	}
	with := small.With(lost)
	for i := range with.VMs {
		with.VMs[i].Need, with.VMs[i].Guarantee = 0, 0
	}
	return with
}

// Failing returns the model with a domain down and its VMs gone, to be added as newcomers.
func (m *Model) Failing(domain Domain) *Model {
	rest := m.Without(func(_ *picture.VM, vm *sched.VM) bool { return slices.Contains(domain.Hosts, vm.Host) })
	rest.Hosts = slices.DeleteFunc(rest.Hosts, func(host sched.Host) bool { return slices.Contains(domain.Hosts, host.Name) })
	rest.anchors = m.anchorsOutside(domain)
	return rest
}
