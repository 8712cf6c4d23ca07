// Package spare places new items so that N+k holds.
//
// A new item takes room and may have to be restarted, so it never covers a failure
// that was exposed without it. The search therefore adds items one at a time, and
// turns back at the first that exposes a failure.
//
// # Words
//
//   - A domain is the hosts that fail together: one host, or a zone.
//   - A failure is k domains that fail at once.
//   - A shelter is where the items of a failure would start again. A failure
//     is covered if it has one, and otherwise exposed.
//   - Items are alike if no rule and no size tells them apart, as with the tasks of a job.
//   - Work counts looks at a host, never time, so a plan is the same on every machine.
package spare

import "github.com/vcsched/vcsched/sched/internal/model"

const nowhere = model.Nowhere
