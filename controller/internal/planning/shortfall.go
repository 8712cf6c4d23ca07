package planning

import (
	"context"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// shortfalls are what hosts are woken for besides the load, the most urgent first. Each counts the
// things that would still wait for room once the moves under way have ended.
var shortfalls = []struct {
	why   reason.Kind
	count func(context.Context, *picture.Picture) int
}{
	{reason.ForRestart, unsheltered},
	{reason.ForFence, missingWitnesses},
	{reason.ForDrain, unmoved},
	{reason.ForJob, unadmitted},
	{reason.ForNPlusOne, exposed},
}

// unsheltered counts the VMs that are lost or on a silent host, and have no room elsewhere.
// So a host boots while the fence is still awaited.
func unsheltered(ctx context.Context, p *picture.Picture) int {
	if len(p.Unheard())+len(p.Waiting()) == 0 {
		return 0
	}
	return model.At(p, model.Finished).Unsheltered(ctx)
}

// missingWitnesses counts how many more hosts must report before a silent one is fenced.
func missingWitnesses(_ context.Context, p *picture.Picture) int {
	unheard := p.Unheard()
	if len(p.Records(func(record *pb.VMRecord) bool {
		return record.Wish.GetRestart() && slices.Contains(unheard, record.Host)
	})) == 0 {
		return 0
	}
	return max(0, len(unheard)-p.Heard())
}

// unmoved counts the VMs that a drain or a rule wants moved, and that have nowhere to go whatever the budget.
func unmoved(ctx context.Context, p *picture.Picture) int {
	draining := func(host *picture.Host) bool { return host.Draining() && len(p.On(host.Name)) > 0 }
	if !slices.ContainsFunc(p.Hosts, draining) && len(model.Broken(p)) == 0 {
		return 0
	}
	m := model.At(p, model.Finished)
	m.Free(func(_ *picture.VM, held *reason.Reason) bool { return !held.Is(reason.OverBudget) })
	m.Scope = sched.ForRules
	plan, _ := sched.Solve(ctx, m.Problem, sched.Auto) // the round reports a problem that the planner cannot take
	return len(plan.Stuck)
}

// unadmitted is 1 if jobs wait for room, and none could start.
func unadmitted(ctx context.Context, p *picture.Picture) int {
	if !slices.ContainsFunc(jobs.Queued(p.State), jobs.LacksRoom) {
		return 0
	}
	if review, err := jobs.ReviewQueue(ctx, p); err == nil && review.Next != nil {
		return 0
	}
	return 1
}

func exposed(ctx context.Context, p *picture.Picture) int {
	if !p.Settings.GetNPlusOne() {
		return 0
	}
	return len(model.At(p, model.Finished).Exposures(ctx))
}
