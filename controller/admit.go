package controller

import (
	"context"
	"errors"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/internal/trouble"
)

// planTries is how often a plan is made before the cluster is taken to change too fast for it.
const planTries = 3

// Admit makes and commits a plan that starts tasks, one at a time.
func (l *leader) Admit(ctx context.Context, plan edit.Plan) error {
	select {
	case l.admitting <- struct{}{}:
		defer func() { <-l.admitting }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for try := 1; ; try++ {
		commit, err := plan(l.Picture())
		if err == nil {
			err = l.Update(ctx, commit)
		}
		if !errors.Is(err, edit.ErrOutdated) || try == planTries {
			return err
		}
	}
}

// queueLoop goes through the queue after each round. However long that takes, it holds up no round.
func (l *leader) queueLoop(ctx context.Context) {
	for {
		select {
		case <-l.queueNow:
		case <-ctx.Done():
			return
		}
		began := time.Now()
		l.succeeded(ctx, trouble.Key{Kind: "admit queued jobs"}, l.admitQueued(ctx))
		pace(ctx, began)
	}
}

func (l *leader) admitQueued(ctx context.Context) error {
	for len(jobs.Queued(l.Log.State())) > 0 {
		review, err := jobs.ReviewQueue(ctx, l.Picture())
		if err == nil {
			err = l.Update(ctx, review.Store)
		}
		if err != nil || review.Next == nil {
			return err
		}
		if err := l.Admit(ctx, jobs.PlanStart(ctx, review.Next)); errors.Is(err, edit.ErrOutdated) {
			return nil
		} else if err != nil {
			return err
		}
		l.Wake()
	}
	return nil
}
