package migrate

import (
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
)

// downtimeGrain is by how much a downtime is overstated, unless listing the guests is slow.
const downtimeGrain = 20 * time.Millisecond

// timeDowntime watches a guest while it is sent. Once the stream has ended, the result is the time
// from when the guest was last known to run here to the target's word that it runs there.
func (e *end) timeDowntime(s *stream, guest xenctl.DomainID, memory xenctl.Bytes) (result func() time.Duration) {
	runs := func() bool {
		// xl stops a guest only once it has sent all of its memory.
		if e.memory.Load() < int64(memory)*3/4 {
			return true
		}
		domains, err := e.Host.List(s.ctx)
		return err == nil && slices.ContainsFunc(domains, func(d xenctl.Domain) bool { return d.ID == guest && !d.State.Stopped() })
	}
	lastRan := make(chan time.Time, 1)
	go func() {
		ran := s.began
		for asked := time.Now(); runs(); asked = time.Now() {
			ran = asked
			if !wait.Sleep(s.ctx, max(downtimeGrain, 10*time.Since(asked))) {
				break
			}
		}
		lastRan <- ran
	}()
	return func() time.Duration { return max(0, s.lastActive().Sub(<-lastRan)) }
}
