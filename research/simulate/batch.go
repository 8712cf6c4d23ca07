package simulate

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/research/trace"
)

// batch is a batch scheduler: each task gets a core to itself, and memory never binds.
type batch struct {
	now     time.Duration
	free    int
	queue   []trace.Job
	running []booking
}

type booking struct {
	trace.Job
	started time.Duration
}

func (b booking) ends() time.Duration     { return b.started + b.Run }
func (b booking) expected() time.Duration { return b.started + b.Estimate }

func replayBatch(ctx context.Context, jobs []trace.Job, setup Setup) (Result, error) {
	b := batch{free: setup.cores()}
	if i := slices.IndexFunc(jobs, func(j trace.Job) bool { return j.Tasks > b.free }); i >= 0 {
		return Result{}, fmt.Errorf("%w: %s cannot run a job of %d tasks on %d cores; raise --hosts or --host-cpu", ErrNoRoom, setup.Policy, jobs[i].Tasks, b.free)
	}
	var stretches []float64
	for len(jobs)+len(b.running) > 0 {
		b.now = never
		if len(jobs) > 0 {
			b.now = jobs[0].Submit
		}
		for _, r := range b.running {
			b.now = min(b.now, r.ends())
		}
		if b.now > maxReplay || ctx.Err() != nil {
			return Result{}, cmp.Or(ctx.Err(), errEndless)
		}
		b.running = slices.DeleteFunc(b.running, func(r booking) bool {
			if r.ends() == b.now {
				b.free, stretches = b.free+r.Tasks, append(stretches, stretch(r.Job, b.now))
			}
			return r.ends() == b.now
		})
		for ; len(jobs) > 0 && jobs[0].Submit == b.now; jobs = jobs[1:] {
			b.queue = append(b.queue, jobs[0])
		}
		for ; len(b.queue) > 0 && b.queue[0].Tasks <= b.free; b.queue = b.queue[1:] {
			b.start(b.queue[0])
		}
		if setup.Policy == EASY && len(b.queue) > 1 && b.free > 0 {
			b.backfill()
		}
	}
	w := world{Setup: setup}
	result := w.result(&timeline{}, []float64{1})
	result.Stretch = new(percentiles(stretches))
	return result, nil
}

func (b *batch) start(job trace.Job) {
	b.free, b.running = b.free-job.Tasks, append(b.running, booking{job, b.now})
}

// backfill starts the later jobs that, by the users' estimates, do not delay the first.
func (b *batch) backfill() {
	slices.SortFunc(b.running, func(x, y booking) int { return cmp.Compare(x.expected(), y.expected()) })
	reserved, spare := b.now, b.free-b.queue[0].Tasks
	for _, r := range b.running {
		if spare >= 0 && r.expected() > reserved {
			break
		}
		reserved, spare = r.expected(), spare+r.Tasks
	}
	passed := slices.DeleteFunc(b.queue[1:], func(job trace.Job) bool {
		outlasts := b.now+job.Estimate > reserved
		if job.Tasks > b.free || outlasts && job.Tasks > spare {
			return false
		}
		if outlasts {
			spare -= job.Tasks
		}
		b.start(job)
		return true
	})
	b.queue = b.queue[:1+len(passed)]
}
