package agent

import (
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// listPatience is how long a report waits for a fresh list of guests.
	listPatience = 5 * time.Second
	// never is the age of a report from an agent that has yet to list its guests.
	never = 365 * 24 * time.Hour
)

// Report returns the last report, which the caller must not change. Its Load is nil
// until the guests have been listed.
func (a *Agent) Report() *pb.Report { return a.report.Load() }

func (a *Agent) reportSoon() { a.reportDue.Ring() }

// progress tells of what the directive names.
func (a *Agent) progress() *pb.Progress {
	r, progress := a.journal.Read(), &pb.Progress{Shutdown: a.standby.Status()}
	if r.Fresh() {
		progress.Digest, progress.Term, progress.Revision = r.Directive.Digest, r.Directive.Term, r.Directive.Revision
	}
	for _, m := range r.Directive.GetMigrations() {
		progress.Migrations = append(progress.Migrations, a.ends.Status(m.Id, r.Migrations[m.Id]))
	}
	for _, o := range r.Directive.GetOrders() {
		record := r.Orders[o.Id]
		progress.Orders = append(progress.Orders, &pb.OrderStatus{Id: o.Id, Done: record.Done, Error: record.Error, Disks: compat.Disks(record.Disks)})
	}
	return progress
}

func (a *Agent) blankReport() *pb.Report {
	return &pb.Report{
		Host: a.config.Host, Incarnation: a.journal.Read().Incarnation, Age: durationpb.New(never),
		Address: a.config.Address, MigrationAddress: a.config.MigrationAddress, Version: a.config.Version,
	}
}

// keepReporting publishes at each interval, and at once when there is news.
func (a *Agent) keepReporting(ctx context.Context) {
	clock, observer := clockWatch{wall: a.config.WallClock}, observer{Agent: a}
	good, listed := a.Report(), time.Now().Add(-never)
	for {
		a.journal.Flush()
		a.problems.Note(trouble.Key{Kind: "clock"}, clock.check())
		report, err := observer.next(ctx)
		if ctx.Err() != nil {
			return
		}
		a.problems.Note(trouble.Key{Kind: "guests"}, err)
		if err == nil {
			good, listed = report, time.Now()
			report.Absent = a.host.Memory.Observe(report.Vms)
		} else {
			// An old report says that it is old. An empty one would say that the guests are gone.
			report = proto.CloneOf(good)
			report.Problems = nil
		}
		report.Age = durationpb.New(time.Since(listed))
		report.Problems = slices.Concat(report.Problems, a.problems.List(), a.journal.Problems())
		a.publishing.Lock()
		a.publish(report)
		a.publishing.Unlock()
		if !a.reportDue.Wait(ctx, a.config.ReportInterval) {
			return
		}
	}
}

// publish numbers a report and sends it. The caller holds publishing, so that no report outranks a goodbye without repeating it.
func (a *Agent) publish(report *pb.Report) {
	report.Sequence, report.Goodbye = a.Report().Sequence+1, a.leaving
	report.SentAt, a.published = timestamppb.New(a.config.WallClock()), time.Now()
	a.report.Store(report)
	a.config.Publish(report)
}

// observer makes reports. One that is slow is not given up, or a slow host would never make any.
type observer struct {
	*Agent
	pending chan observation
}

type observation struct {
	report *pb.Report
	err    error
}

// next returns a new report, or says why there is none yet.
func (o *observer) next(ctx context.Context) (*pb.Report, error) {
	if o.pending == nil {
		pending := make(chan observation, 1)
		go func() { pending <- o.observe(ctx) }()
		o.pending = pending
	}
	patience := time.NewTimer(listPatience)
	defer patience.Stop()
	select {
	case seen := <-o.pending:
		o.pending = nil
		return seen.report, seen.err
	case <-patience.C:
		o.reportSoon() // go straight back to waiting
		return nil, fmt.Errorf("the guests cannot be listed: no answer in %v; xl may be hung", listPatience)
	}
}

// observe takes the progress before it lists the guests, so that they are at least as new.
func (a *Agent) observe(ctx context.Context) observation {
	report := a.blankReport()
	report.Progress = a.progress()
	listed, err := a.inventory.List(ctx)
	if err == nil {
		guests := a.inventory.Fill(report, listed)
		report.Definitions = inventory.Definitions(guests, a.journal.Read().Directive.GetAssignment())
		err = a.share.Fill(ctx, report, guests)
	}
	if err != nil {
		return observation{err: fmt.Errorf("the guests cannot be listed: %w", err)}
	}
	report.Load.CoreScore = a.config.CoreScore
	a.balloon.Fill(report)
	a.boot.Fill(ctx, report)
	a.mirrors.Fill(ctx, report)
	a.standby.Fill(ctx, report)
	return observation{report: report}
}
