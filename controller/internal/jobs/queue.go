package jobs

import (
	"context"
	"errors"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func behind(job string) *Shortfall {
	return &Shortfall{waitsForTurn, "job " + job + " is ahead of it in the queue"}
}

// Enqueue makes a new job wait, or refuses it if waiting could not help.
func Enqueue(ctx context.Context, e *edit.Editor, c *Candidates, shortfall *Shortfall) error {
	p := e.Picture()
	if err := checkQuota(p, c, false); err != nil {
		return refusal.Conflict("job %s is rejected: even alone, %w", c.job.Name, err)
	}
	if shortfall.kind == waitsForDisk {
		return refusal.Conflict("job %s is rejected: %w", c.job.Name, shortfall)
	}
	// A host that is silent or closed for now might be the one that has room.
	allOpen := len(p.Hosts) > 0
	for _, host := range p.Hosts {
		allOpen = allOpen && host.Open()
	}
	if allOpen {
		if _, err := fit(ctx, p, c, func(*picture.VM) bool { return true }); err != nil {
			return refusal.Conflict("job %s is rejected: even on an empty cluster, %w", c.job.Name, err)
		}
	}
	wait(ctx, e, p, c, shortfall)
	return nil
}

// wait stores why a job waits. The figures in the reason are those of the moment when
// its kind last changed, so that a waiting job does not fill the log.
func wait(ctx context.Context, e *edit.Editor, p *picture.Picture, c *Candidates, shortfall *Shortfall) {
	holds := false
	if kind := shortfall.kind; kind == waitsForRoom || kind == waitsForYield || kind == waitsForRedundancy {
		_, err := fit(ctx, p, c, func(vm *picture.VM) bool { return vm.Record.GetJob() != "" })
		holds = err == nil
	}
	stored := e.State.Jobs[c.job.Name]
	if stored.WaitsFor != shortfall.kind || stored.HoldsQueue != holds || shortfall.kind == waitsForTurn {
		job := e.Job(c.job.Name)
		job.WaitsFor, job.HoldsQueue, job.Reason = shortfall.kind, holds, shortfall.why
	}
}

// AdmitQueued starts the queued jobs that fit, oldest first. A job that only other jobs
// keep waiting holds the queue, so none starves; one that waits for an operator is passed.
func AdmitQueued(ctx context.Context, e *edit.Editor) error {
	p := e.Picture()
	var holder string
	for _, job := range InOrder(e.State) {
		if job.State != pb.JobState_JOB_STATE_QUEUED {
			continue
		}
		// A long queue costs a round little more than its head.
		if holder != "" {
			wait(ctx, e, p, &Candidates{job: job}, behind(holder))
			continue
		}
		c, err := NewTasks(p, job, job.Tasks)
		if err != nil {
			e.Job(job.Name).Failing = true
			Stop(e, job.Name, err.Error())
			continue
		}
		placement, err := Admit(ctx, p, c)
		if shortfall, ok := errors.AsType[*Shortfall](err); ok {
			wait(ctx, e, p, c, shortfall)
			if e.State.Jobs[job.Name].HoldsQueue {
				holder = job.Name
			}
		} else if err != nil {
			return err
		} else {
			Start(e, c, placement)
			p = e.Picture()
		}
	}
	return ctx.Err()
}
