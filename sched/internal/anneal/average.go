package anneal

import (
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

// RaiseAverage chooses hosts for the new items so that the mean yield of the
// jobs is higher, and the lowest yield no lower. A job runs at the pace of its
// worst host, so it pays to keep the slow hosts to few jobs. The model must be plain.
func RaiseAverage(l *layout.Layout) {
	sp := newSpace(l.Model, func(it *model.Item) bool { return it.Start == nowhere && !it.Fixed })
	s := newSearch(l, sp, 1)
	if s == nil {
		return
	}
	sp.floor = s.best.level
	for _, r := range s.runs {
		r.averager = newAverager(sp.Model)
	}
	s.best.average = s.runs[0].averager.of(s.best.at)
	first, jobs := s.best.average, float64(len(s.runs[0].averager.jobs))
	hot, cold := averageHot, averageCold
	hot.average, cold.average = jobs*hot.average, jobs*cold.average
	for round := 0; round < averageRounds && !s.cancelled(); round++ {
		s.round(schedule{sp.floor, hot, cold, averageWork * s.size}, s.best.at, s.best.at)
	}
	if s.best.average > first+1e-6 {
		l.Replace(s.best.moves, s.best.at)
	}
}

// An averager gives the mean yield that AllocateFairly would, in a plain model, without allocating.
type averager struct {
	*model.Model
	// jobs lists the VMs of each job, a VM outside any being one of its own.
	jobs          [][]int
	jobOf, itemOf []int
	// first and next chain the VMs of each host.
	first, next []int
	// rising is the need of the jobs whose yield is not yet set, and left the CPU for them.
	rising, left []float64
	stopped      []bool
}

func newAverager(m *model.Model) *averager {
	vms, hosts := len(m.VMs), len(m.Hosts)
	a := &averager{
		Model: m, jobs: slices.Clone(m.Jobs), jobOf: make([]int, vms), itemOf: make([]int, vms),
		first: make([]int, hosts), next: make([]int, vms), rising: make([]float64, hosts), left: make([]float64, hosts),
	}
	for i := range m.Items {
		for _, k := range m.Items[i].VMs {
			a.itemOf[k], a.jobOf[k] = i, m.VMs[k].Job
			if a.jobOf[k] < 0 {
				a.jobOf[k], a.jobs = len(a.jobs), append(a.jobs, []int{k})
			}
		}
	}
	a.stopped = make([]bool, len(a.jobs))
	return a
}

func (a *averager) of(at []int) float64 {
	clear(a.stopped)
	for h := range a.first {
		a.first[h], a.rising[h], a.left[h] = nowhere, 0, a.CPU[h]
	}
	for k, i := range a.itemOf {
		if h, need := at[i], a.VMs[k].Need; need > 0 {
			a.next[k], a.first[h], a.rising[h] = a.first[h], k, a.rising[h]+need
		}
	}
	lost := 0.0
	for {
		full, yield := nowhere, 1.0
		for h, rising := range a.rising {
			if a.first[h] != nowhere && a.left[h] < yield*rising {
				full, yield = h, a.left[h]/rising
			}
		}
		if full == nowhere {
			return 1 - lost/float64(len(a.jobs))
		}
		for k := a.first[full]; k != nowhere; k = a.next[k] {
			if job := a.jobOf[k]; !a.stopped[job] {
				a.stopped[job], lost = true, lost+1-yield
				for _, task := range a.jobs[job] {
					h, need := at[a.itemOf[task]], a.VMs[task].Need
					a.rising[h], a.left[h] = a.rising[h]-need, a.left[h]-need*yield
				}
			}
		}
		a.first[full] = nowhere
	}
}
