package controller

import (
	"context"
	"time"

	"github.com/vcsched/vcsched/controller/internal/lifecycle"
	"github.com/vcsched/vcsched/controller/internal/migration"
)

// reconcileLoop carries on whatever is under way, as the reports come in.
func (l *leader) reconcileLoop(ctx context.Context) {
	var follower lifecycle.Follower
	for l.reconcileNow.wait(ctx, tick) {
		began, revision := time.Now(), l.Log.State().Revision
		var waiting []string
		err := l.Update(ctx, func(e *lifecycle.Editor) error {
			e.FollowHosts()
			e.Refresh()
			migration.Advance(e.Edit(), e.Picture)
			e.Refresh()
			follower.Follow(e)
			e.Refresh()
			e.AdvanceOrders()
			e.AdvanceJobs()
			e.Refresh()
			waiting = e.RestartLost(ctx)
			return nil
		})
		if l.succeeded(ctx, "follow the cluster", err) {
			l.alert("restart", waiting...)
			if l.Log.State().Revision != revision {
				l.reconcileNow.ring()
			}
		}
		pace(ctx, began)
	}
}
