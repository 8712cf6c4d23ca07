package pack

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

const (
	// A host with more than this share of its memory in use is filling up.
	filling = 0.5
	// A larger host is the better place if it ends at most this full, relative to the smaller.
	muchEmptier = 0.75
	// A host whose level is this many times enough has CPU to spare, even if needs stray.
	ampleCPU = 1.25
	// roomiest is the number of hosts that are considered.
	roomiest = 64
)

// SpareSmallHosts sends free items from hosts that are filling up to larger ones
// that stay much emptier, where that costs no yield. Equal hosts are left alone.
func SpareSmallHosts(l *layout.Layout) {
	fullness := func(h int, more int64) float64 {
		return 1 - float64(l.Free(h)-more)/float64(max(l.Hosts[h].Memory, 1))
	}
	targets := slices.Clone(l.Open)
	slices.SortStableFunc(targets, func(a, b int) int { return cmp.Compare(l.Free(b), l.Free(a)) })
	targets = targets[:min(len(targets), roomiest)]
	for i := range l.Items {
		from, memory := l.At(i), l.Items[i].Memory
		if from == nowhere || !l.IsFree(i) || memory == 0 || fullness(from, 0) <= filling {
			continue
		}
		for _, to := range targets {
			if l.Hosts[to].Memory <= l.Hosts[from].Memory || fullness(to, memory) > muchEmptier*fullness(from, 0) {
				continue
			}
			least := max(min(l.Level(from), ampleCPU*l.Satisfied), l.Satisfied)
			if model.Reaches(l.LevelAfter(to, nowhere, i), least) && l.Try(layout.Move{Item: i, To: to}) {
				break
			}
		}
	}
}
