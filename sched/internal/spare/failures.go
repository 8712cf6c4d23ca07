package spare

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

// mostSets bounds the failures that come of combining domains in every way.
const mostSets = 512

// A Threat is what a layout must keep room for.
type Threat struct {
	// Restarted has the layout's items as they would start again.
	Restarted []model.Item
	// Domains is how many fail at once, and ByZone says that a domain is a zone.
	Domains int
	ByZone  bool
}

// A Failure lists the hosts that fail, in order.
type Failure []int

func (f Failure) has(h int) bool {
	_, found := slices.BinarySearch(f, h)
	return found
}

// Failures lists the failures to test, and reports whether they are all that there are.
//
// Where there are too many it takes the hardest: every set of the heaviest domains, and each
// domain with the heaviest others, with those that have the most room for its largest item, and
// with those that have the most for the item that the fewest hosts can take.
func (t Threat) Failures(l *layout.Layout) (failures []Failure, all bool) {
	domains := t.domains(l)
	k, heavy := min(t.Domains, len(domains)), len(domains)
	if k > 1 {
		for heavy = k; heavy < len(domains) && binomial(heavy+1, k) <= mostSets; {
			heavy++
		}
	}
	all = heavy == len(domains)
	if !all {
		slices.SortStableFunc(domains, func(a, b domain) int { return cmp.Compare(b.weight, a.weight) })
	}
	seen := map[string]bool{}
	add := func(set []int) {
		var f Failure
		for _, d := range set {
			f = append(f, domains[d].hosts...)
		}
		slices.Sort(f)
		if key := fmt.Sprint(f); len(f) > 0 && !seen[key] {
			failures, seen[key] = append(failures, f), true
		}
	}
	eachSet(nil, heavy, k, add)
	if all {
		return failures, true
	}
	heaviest, roomiest := make([]int, len(domains)), make([]int, len(domains))
	for d := range domains {
		heaviest[d], roomiest[d] = d, d
	}
	slices.SortStableFunc(roomiest, func(a, b int) int { return cmp.Compare(domains[b].room, domains[a].room) })
	for d := range domains {
		add(withFirst(d, k, heaviest, func(int) bool { return true }))
		for _, i := range t.hardest(l, domains[d]) {
			takes := func(h int) bool { return l.Hosts[h].Open && !t.Restarted[i].Barred.Has(h) && l.Rival(i, h) < 0 }
			add(withFirst(d, k, roomiest, func(other int) bool { return slices.ContainsFunc(domains[other].hosts, takes) }))
		}
	}
	return failures, false
}

type domain struct {
	hosts []int
	// weight is what its failure costs: the memory of its items, and the room that it had for others'.
	weight int64
	// room is the most free memory on one of its hosts.
	room int64
}

// domains leaves out those that neither run an item nor could take one.
func (t Threat) domains(l *layout.Layout) (domains []domain) {
	domainOf := make([]int, len(l.Hosts))
	for h, host := range l.Hosts {
		if domainOf[h] = h; t.ByZone {
			domainOf[h] = host.Zone
		}
	}
	for _, hosts := range model.ByHost(domainOf, len(l.Hosts)) {
		d, matters := domain{hosts: hosts}, false
		for _, h := range hosts {
			for _, i := range l.On(h) {
				d.weight, matters = d.weight+t.Restarted[i].Memory, true
			}
			if free := max(l.Free(h), 0); l.Hosts[h].Open {
				d.weight, d.room, matters = d.weight+free, max(d.room, free), true
			}
		}
		if matters {
			domains = append(domains, d)
		}
	}
	return domains
}

// hardest returns the domain's largest item and the one that the fewest hosts admit, or none if it has none to restart.
func (t Threat) hardest(l *layout.Layout, d domain) []int {
	items := t.lost(l, d.hosts)
	if len(items) == 0 {
		return nil
	}
	barred := func(i int) int { return t.Restarted[i].Barred.Count(len(l.Hosts)) }
	return []int{items[0], slices.MaxFunc(items, func(i, j int) int { return barred(i) - barred(j) })}
}

// lost lists the items that the hosts would leave to restart, the largest first.
func (t Threat) lost(l *layout.Layout, hosts []int) (items []int) {
	for _, h := range hosts {
		items = append(items, l.On(h)...)
	}
	items = slices.DeleteFunc(items, func(i int) bool { return l.Items[i].Expendable })
	slices.SortFunc(items, func(i, j int) int {
		if a, b := t.Restarted[i].Memory, t.Restarted[j].Memory; a != b {
			return cmp.Compare(b, a)
		}
		return i - j
	})
	return items
}

// withFirst returns d and the first others that are wanted, up to k in all.
func withFirst(d, k int, others []int, wanted func(int) bool) []int {
	set := []int{d}
	for n := 0; n < len(others) && len(set) < k; n++ {
		if others[n] != d && wanted(others[n]) {
			set = append(set, others[n])
		}
	}
	return set
}

// eachSet visits each way to add k rising numbers below n to a set.
func eachSet(set []int, n, k int, visit func([]int)) {
	if k == 0 {
		visit(set)
		return
	}
	next := 0
	if len(set) > 0 {
		next = set[len(set)-1] + 1
	}
	for ; next <= n-k; next++ {
		eachSet(append(set, next), n, k-1, visit)
	}
}

func binomial(n, k int) int {
	ways := 1
	for i := 1; i <= k; i++ {
		ways = ways * (n - k + i) / i
	}
	return ways
}
