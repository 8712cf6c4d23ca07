package picture

import (
	"cmp"
	"slices"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	firstBackoff   = 15 * time.Second
	longestBackoff = time.Hour
)

type link struct{ source, target string }

// History lists the migrations that have ended and are not yet folded, by rising id.
func (p *Picture) History() []*pb.Migration {
	var ended []*pb.Migration
	for _, m := range p.State.Migrations {
		if Ended(m) && m.Folded == 0 {
			ended = append(ended, m)
		}
	}
	slices.SortFunc(ended, func(a, b *pb.Migration) int { return cmp.Compare(a.Id, b.Id) })
	return ended
}

// BrokenLinks returns, for each source, the targets that its last moves have failed to reach.
func (p *Picture) BrokenLinks() map[string][]string {
	failures, last := map[link]uint32{}, map[link]time.Duration{}
	for _, m := range p.History() {
		switch link := (link{m.Source, m.Target}); {
		case m.Phase == pb.Phase_PHASE_DONE:
			delete(failures, link)
		case !m.Cancelled:
			failures[link]++
			last[link] = m.PhaseSince.AsDuration()
		}
	}
	broken := map[string][]string{}
	for link, count := range failures {
		// One failure may be the VM's fault.
		if count > 1 && p.Now < last[link]+Backoff(count) {
			broken[link.source] = append(broken[link.source], link.target)
		}
	}
	return broken
}

// Backoff is the wait after a number of failures in a row.
func Backoff(failures uint32) time.Duration {
	return min(longestBackoff, firstBackoff<<min(max(failures, 1)-1, 10))
}
