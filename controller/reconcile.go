package controller

import (
	"context"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/view"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// reconcileLoop carries on whatever is under way, as the reports come in. It plans nothing.
func (l *leader) reconcileLoop(ctx context.Context) {
	var follower guests.Follower
	var keeper wishes.Keeper
	var maintainer hosts.Maintainer
	var evictor hosts.Evictor
	for l.reconcileNow.Wait(ctx, tick) {
		began, before, stuck := time.Now(), l.Log.State(), l.Findings().Stuck
		var cycleWaits *reason.Reason
		err := l.Update(ctx, func(e *edit.Editor) error {
			hosts.Follow(e)
			keeper.Keep(e)
			hosts.FollowMirrors(e)
			migration.Advance(e)
			follower.Follow(e)
			evictor.Evict(e)
			hosts.FollowBoots(e)
			hosts.FollowDefinitions(e)
			hosts.FollowService(e)
			guests.AdvanceOrders(e)
			jobs.Advance(e)
			hosts.ClearLeftovers(e)
			maintainer.EndReturns(e, stuck)
			maintainer.AdvancePower(e, stuck, l.plant())
			cycleWaits = maintainer.AdvanceCycle(e, stuck, l.Log)
			return nil
		})
		if l.succeeded(ctx, trouble.Key{Kind: "follow the cluster"}, err) {
			l.note(func(findings *view.Findings) { findings.CycleWaits = cycleWaits })
			l.followUp(before, l.Log.State())
		}
		pace(ctx, began)
	}
}

// followUp wakes the loops that a change of the state gives work to.
func (l *leader) followUp(before, after *pb.State) {
	if after.Revision == before.Revision {
		return
	}
	l.reconcileNow.Ring()
	l.restartNow.Ring()
	if len(after.Vms) < len(before.Vms) { // a task has ended, and a queued job may fit
		l.queueNow.Ring()
	}
	if hosts.AtTurn(before).GetTurn().GetStep() != hosts.AtTurn(after).GetTurn().GetStep() {
		l.roundNow.Ring()
	}
}
