package jobs

import (
	"context"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// What a queued job can wait for, as the log and the API name it.
const (
	waitsForQuota      = "quota"
	waitsForRoom       = "room"
	waitsForYield      = "yield"
	waitsForRedundancy = "redundancy"
	waitsForDisk       = "disk"
	waitsForTurn       = "turn"
)

func waitsFor(shortfall *reason.Reason) string {
	switch shortfall.Kind {
	case reason.OverQuota:
		return waitsForQuota
	case reason.BelowFloor:
		return waitsForYield
	case reason.NotRedundant, reason.RoomKept:
		return waitsForRedundancy
	case reason.Behind, reason.RestartsFirst:
		return waitsForTurn
	case reason.NoRoom, reason.Overcommitted:
		return waitsForRoom
	}
	return waitsForDisk
}

// LacksRoom reports whether a queued job waits for something that more hosts could give.
func LacksRoom(job *pb.Job) bool { return lacksRoom(job.WaitsFor) }

func lacksRoom(kind string) bool {
	return kind == waitsForRoom || kind == waitsForYield || kind == waitsForRedundancy
}

// Queued lists the queued jobs in their order.
func Queued(state *pb.State) []*pb.Job {
	return slices.DeleteFunc(InOrder(state), func(job *pb.Job) bool { return job.State != pb.JobState_JOB_STATE_QUEUED })
}

// Wait is why a queued job waits, and whether it holds the queue.
type Wait struct {
	job       *pb.Job
	shortfall *reason.Reason
	holds     bool
}

// Enqueue returns the wait of a new job, or refuses it if waiting could not help.
func (a *Admission) Enqueue(ctx context.Context, c *Candidates, shortfall *reason.Reason) (Wait, error) {
	if why := whyOverQuota(a.p, c, false); why != nil {
		return Wait{}, refusal.Conflict("job %s is rejected: even alone, %v", c.job.Name, why)
	}
	if waitsFor(shortfall) == waitsForDisk {
		return Wait{}, refusal.Conflict("job %s is rejected: %v", c.job.Name, shortfall)
	}
	// A host that is silent or closed for now might be the one that has room.
	if len(a.p.Hosts) > 0 && !slices.ContainsFunc(a.p.Hosts, func(host *picture.Host) bool { return !host.Open() }) {
		verdict, err := a.fit(ctx, c, nobody)
		if err != nil {
			return Wait{}, refusal.Invalid("job %s is rejected: %w", c.job.Name, err)
		} else if verdict.Shortfall != nil {
			return Wait{}, refusal.Conflict("job %s is rejected: even on an empty cluster, %v", c.job.Name, verdict.Shortfall)
		}
	}
	return a.wait(ctx, c, shortfall), nil
}

func (a *Admission) wait(ctx context.Context, c *Candidates, shortfall *reason.Reason) Wait {
	w := Wait{job: c.job, shortfall: shortfall}
	if lacksRoom(waitsFor(shortfall)) {
		verdict, _ := a.fit(ctx, c, noTasks)
		w.holds = verdict.Placement != nil
	}
	return w
}

// Store notes the wait on its job, if that is still queued. The figures in the reason are those
// of the moment when its kind last changed, so that a waiting job does not fill the log.
func (w Wait) Store(e *edit.Editor) {
	stored, kind := e.State.Jobs[w.job.Name], waitsFor(w.shortfall)
	if stillQueued(e.State, w.job) && (stored.WaitsFor != kind || stored.HoldsQueue != w.holds || kind == waitsForTurn) {
		job := e.Job(w.job.Name)
		job.WaitsFor, job.HoldsQueue, job.Reason = kind, w.holds, w.shortfall.String()
	}
}

func stillQueued(state *pb.State, job *pb.Job) bool {
	stored := state.Jobs[job.Name]
	return stored.GetId() == job.Id && stored.GetState() == pb.JobState_JOB_STATE_QUEUED
}

// Review is one pass over the queue, up to the first job that fits.
type Review struct {
	// Next is that job, or nil.
	Next *pb.Job

	waits []Wait
	// failures holds the jobs that can never start.
	failures []failure
}

type failure struct {
	job *pb.Job
	err error
}

// ReviewQueue judges the queued jobs, oldest first. A job that only other jobs keep waiting holds
// the queue, so none starves; one that waits for an operator is passed. A job that the planner
// cannot take fails, so that it keeps no other from its turn.
func ReviewQueue(ctx context.Context, p *picture.Picture) (*Review, error) {
	a, review, holder := NewAdmission(p), &Review{}, ""
	for i, job := range a.queue {
		// A long queue costs little more than its head.
		if holder != "" {
			review.waits = append(review.waits, Wait{job: job, shortfall: reason.Behind.With(holder)})
			continue
		}
		// The jobs after it must see what this pass finds, and not what is stored.
		a.queue[i] = &pb.Job{Name: job.Name, Owner: job.Owner}
		var verdict Verdict
		c, err := NewTasks(p, job, job.Tasks)
		if err == nil {
			verdict, err = a.Judge(ctx, c)
		}
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case err != nil:
			review.failures = append(review.failures, failure{job, err})
		case verdict.Placement != nil:
			review.Next = job
			return review, nil
		default:
			w := a.wait(ctx, c, verdict.Shortfall)
			review.waits, a.queue[i].WaitsFor = append(review.waits, w), waitsFor(w.shortfall)
			if w.holds {
				holder = job.Name
			}
		}
	}
	return review, nil
}

// Store commits what the review has found of the jobs before Next.
func (r *Review) Store(e *edit.Editor) error {
	for _, w := range r.waits {
		w.Store(e)
	}
	for _, failed := range r.failures {
		if stillQueued(e.State, failed.job) {
			e.Job(failed.job.Name).Failing = true
			Stop(e, failed.job.Name, failed.err.Error())
		}
	}
	return nil
}

// PlanStart plans the start of a queued job. It is outdated if the job no longer fits.
func PlanStart(ctx context.Context, job *pb.Job) edit.Plan {
	return func(p *picture.Picture) (func(*edit.Editor) error, error) {
		c, err := NewTasks(p, job, job.Tasks)
		if err != nil {
			return nil, err
		}
		verdict, err := NewAdmission(p).Judge(ctx, c)
		return func(e *edit.Editor) error {
			if verdict.Placement == nil || !stillQueued(e.State, job) {
				return edit.ErrOutdated
			}
			return Start(e, c, verdict.Placement)
		}, err
	}
}
