package controller

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/view"
	"github.com/vcsched/vcsched/internal/trouble"
)

// restartLoop starts the VMs of fenced hosts, and notes why any has to wait.
func (l *leader) restartLoop(ctx context.Context) {
	for l.restartNow.Wait(ctx, tick) {
		began := time.Now()
		waiting, err := l.restart(ctx)
		if !errors.Is(err, edit.ErrOutdated) && l.succeeded(ctx, trouble.Key{Kind: "restart lost VMs"}, err) {
			l.note(func(findings *view.Findings) { findings.RestartsWait = waiting })
		}
		pace(ctx, began)
	}
}

func (l *leader) restart(ctx context.Context) (waiting []*reason.Reason, err error) {
	plan, err := planning.PlanRestarts(ctx, l.Picture())
	if err != nil {
		return nil, err
	}
	if len(plan.Newcomers) > 0 {
		err = l.Update(ctx, func(e *edit.Editor) (err error) {
			waiting, err = hosts.Restart(e, plan)
			return err
		})
	}
	return slices.Concat(waiting, plan.Waiting), err
}
