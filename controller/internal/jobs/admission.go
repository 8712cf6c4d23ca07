package jobs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Verdict is what admission makes of candidates: a placement, or else a shortfall.
type Verdict struct {
	Placement *model.Placement
	Shortfall *reason.Reason
}

// Admission judges candidates on one picture. It changes nothing, and runs outside the log's lock.
type Admission struct {
	p       *picture.Picture
	settled *model.Model
	// queue has the queued jobs in their order.
	queue []*pb.Job
	// fits keeps what did not fit, since the jobs of a long queue are mostly alike.
	fits map[shape]*reason.Reason
}

// shape is all that decides whether candidates fit.
type shape struct {
	tasks                     int
	footprint                 int64
	need, priority, guarantee float64
	barred                    string
	beside                    company
}

// company says which of the cluster's VMs candidates are tried beside.
type company int

const (
	everyVM company = iota
	noTasks
	nobody
)

// NewAdmission returns an admission to the pictured cluster.
func NewAdmission(p *picture.Picture) *Admission {
	return &Admission{p, model.Settled(p), Queued(p.State), map[shape]*reason.Reason{}}
}

// Judge places candidates, or says why they cannot start now.
func (a *Admission) Judge(ctx context.Context, c *Candidates) (Verdict, error) {
	if why := whyBarred(a.settled, a.queue, c); why != nil {
		return Verdict{Shortfall: why}, nil
	}
	return a.fit(ctx, c, everyVM)
}

// whyBarred says what keeps candidates from starting, whatever the room.
func whyBarred(m *model.Model, queue []*pb.Job, c *Candidates) *reason.Reason {
	p := m.Picture
	if why := cmp.Or(whyOverQuota(p, c, true), whyClashing(m.Ties, c)); why != nil {
		return why
	}
	for _, other := range queue {
		if other.Name == c.job.Name {
			break
		}
		if other.HoldsQueue || other.WaitsFor == waitsForQuota && other.Owner == c.job.Owner {
			return reason.Behind.With(other.Name)
		}
	}
	if p.Moving() && len(p.Waiting()) > 0 {
		return reason.RestartsFirst.With()
	}
	return nil
}

func (c *Candidates) newcomers(m *model.Model) []model.Newcomer {
	newcomers := make([]model.Newcomer, len(c.records))
	for i, record := range c.records {
		newcomers[i] = m.Task(record, c.guests[i])
		if c.Host == "" {
			continue
		}
		newcomers[i].Barred = slices.Clip(newcomers[i].Barred)
		for _, host := range m.Picture.Hosts {
			if host.Name != c.Host && !slices.Contains(newcomers[i].Barred, host.Name) {
				newcomers[i].Barred = append(newcomers[i].Barred, host.Name)
			}
		}
	}
	return newcomers
}

// fit checks the cluster's room, floor and redundancy.
func (a *Admission) fit(ctx context.Context, c *Candidates, beside company) (Verdict, error) {
	m := a.settled
	ruled := wishes.Rules(a.p, c.records...)
	if len(ruled) > 0 {
		m = model.Settled(a.p.SupposingRules(ruled))
	}
	newcomers := c.newcomers(m)
	first := newcomers[0]
	key := shape{len(newcomers), first.Footprint(), first.SmoothedNeed(), c.job.Priority, c.job.Guarantee, strings.Join(first.Barred, " "), beside}
	// A policy can tell jobs of one shape apart by their names.
	if c.job.State != pb.JobState_JOB_STATE_QUEUED || wishes.Match(a.p, c.records...) || slices.ContainsFunc(newcomers, func(n model.Newcomer) bool { return !slices.Equal(n.Barred, first.Barred) }) {
		key.barred = c.job.Name
	}
	if why := a.fits[key]; why != nil {
		return Verdict{Shortfall: why}, nil
	}
	if beside != everyVM {
		m = m.Without(func(vm *picture.VM, _ *sched.VM) bool { return beside == nobody || vm.Record.GetJob() != "" })
	}
	verdict, err := a.place(ctx, m, newcomers)
	a.fits[key] = verdict.Shortfall
	return verdict, err
}

// Place judges VMs of no job, in a model of the cluster, as it would judge tasks.
func Place(ctx context.Context, m *model.Model, newcomers ...model.Newcomer) (Verdict, error) {
	return (&Admission{p: m.Picture, settled: m}).place(ctx, m, newcomers)
}

func (a *Admission) place(ctx context.Context, m *model.Model, newcomers []model.Newcomer) (Verdict, error) {
	placement, err := m.Place(ctx, newcomers)
	if noRoom, ok := errors.AsType[*sched.NoPlacementError](err); ok {
		return Verdict{Shortfall: reason.NoRoom.With(m.WithTie(newcomers[0], ties.WithCause(a.p, reason.Planned.With(noRoom.Reason))))}, ctx.Err()
	} else if err != nil {
		return Verdict{}, err
	}
	if why := a.whyUnwise(ctx, placement); why != nil {
		return Verdict{Shortfall: why}, ctx.Err()
	}
	return Verdict{Placement: placement}, nil
}

// whyUnwise says which promise to the other VMs a placement would break.
func (a *Admission) whyUnwise(ctx context.Context, placement *model.Placement) *reason.Reason {
	if placement.Overcommitted != "" {
		return reason.Overcommitted.With(placement.Overcommitted, placement.Excess)
	}
	if floor := a.p.Settings.GetYieldFloor(); placement.MinYield < floor-1e-9 {
		return reason.BelowFloor.With(placement.MinYield, floor-placement.MinYield, floor)
	}
	if a.settled.Strands(ctx, placement.After) {
		return reason.RoomKept.With()
	}
	if exposures := placement.Exposures; len(exposures) > 0 {
		return reason.NotRedundant.With(reason.Uncovered.With(exposures[0].Name, exposures[0].Why))
	}
	return nil
}

// Start checks admitted tasks again, and orders them built. They are let run only once all of them are.
func Start(e *edit.Editor, c *Candidates, placement *model.Placement) error {
	maps.Copy(e.State.Rules, wishes.Rules(e.Picture(), c.records...))
	p, uuids := e.Picture(), make([]string, len(c.records))
	for i, record := range c.records {
		uuids[i] = record.Uuid
	}
	m := model.ForCheck(p, model.Committed, placement.Tight, uuids...)
	if why := cmp.Or(whyBarred(m, Queued(p.State), c), m.WhyNotStarted(c.newcomers(m), placement.Hosts)); why != nil {
		return fmt.Errorf("%w: %v", edit.ErrOutdated, why)
	}
	for i, record := range c.records {
		e.State.Vms[record.Uuid] = record
		e.Create(record.Uuid, placement.Hosts[i]).Tight = placement.Tight
	}
	job := e.Job(c.job.Name)
	if job.State == pb.JobState_JOB_STATE_QUEUED {
		job.State, job.Reason, job.WaitsFor, job.HoldsQueue = pb.JobState_JOB_STATE_STARTING, "", "", false
		job.Yield = placement.Yield
	}
	hosts := slices.Compact(slices.Sorted(slices.Values(placement.Hosts)))
	e.Record("job.start", job.Name, fmt.Sprintf("starting %s on %s", units.Count(len(c.records), "task"), strings.Join(hosts, ", ")))
	return nil
}
