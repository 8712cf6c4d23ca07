package controller

import (
	"context"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/internal/trouble"
)

// reconcileLoop carries on whatever is under way, as the reports come in.
func (l *leader) reconcileLoop(ctx context.Context) {
	var follower guests.Follower
	for l.reconcileNow.Wait(ctx, tick) {
		began, revision := time.Now(), l.Log.State().Revision
		var waiting []string
		err := l.Update(ctx, func(e *edit.Editor) error {
			hosts.Follow(e)
			migration.Advance(e)
			follower.Follow(e)
			guests.AdvanceOrders(e)
			jobs.Advance(e)
			waiting = hosts.RestartLost(ctx, e)
			return nil
		})
		if l.succeeded(ctx, trouble.Key{Kind: "follow the cluster"}, err) {
			l.alerts.Replace(trouble.Key{Kind: "restart"}, waiting...)
			if l.Log.State().Revision != revision {
				l.reconcileNow.Ring()
			}
		}
		pace(ctx, began)
	}
}
