// Package lives plans the starts that an operator asks for: of a new VM, of a stopped one, and after a reboot.
//
// The host is chosen as for a job's task, within the rules, the yield floor and N+1. The start itself is a
// restart with an errand, and has all the checks of one, so it never makes a second copy or a second writer.
package lives

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Start is a plan to start one VM.
type Start struct {
	// Reason says why it goes to its host. It is empty for a VM that needs no start.
	Reason string

	// stored is the record that the plan rests on, if any, and record the one to start from.
	stored, record *pb.VMRecord
	placement      *model.Placement
	// fresh means that the VM has a UUID which no host can know yet.
	fresh, creates bool
}

// UUID is the VM's.
func (s *Start) UUID() string { return s.record.Uuid }

// Find returns the VM that a caller names, unless it is a job's. That may be one which was shut down by
// hand, and is not listed, if vcsched has its config.
func Find(p *picture.Picture, name string) (*picture.VM, error) {
	vm, err := p.FindListed(name)
	if record := stoppedNamesake(p, name); err != nil && record.GetConfig() != "" {
		vm, err = p.Absent(record), nil
	}
	if err == nil && vm.Record.GetJob() != "" {
		return nil, refusal.Conflict("%s is a task of job %s; use 'vcsched job scale' or 'vcsched job stop'", vm.Name, vm.Record.Job)
	}
	return vm, err
}

// stoppedNamesake returns a record with a name whose VM no host shows, or nil.
func stoppedNamesake(p *picture.Picture, name string) *pb.VMRecord {
	for _, record := range p.Records(func(record *pb.VMRecord) bool { return record.Name == name && p.VM(record.Uuid) == nil }) {
		return record
	}
	return nil
}

// PlanStart plans the start of a VM that is stopped or lost.
func PlanStart(ctx context.Context, p *picture.Picture, request *pb.StartVMRequest) (*Start, error) {
	vm, err := Find(p, request.Vm)
	if err != nil {
		return nil, err
	}
	switch where := p.Where(vm.UUID); where.Life {
	case picture.Present, picture.Moving, picture.Starting:
		return &Start{record: &pb.VMRecord{Uuid: vm.UUID}}, nil
	case picture.Stopping:
		return nil, refusal.Conflict("%s is still being stopped", vm.Name)
	case picture.Waiting:
		return nil, refusal.Conflict("%s is waiting to be started already; 'vcsched explain' says for what, and 'vcsched vm stop' ends the wait", vm.Name)
	case picture.Unseen:
		return nil, refusal.Conflict("%s may still be on %s, rebooting or saved; try again in half a minute, or run 'vcsched vm stop' first", vm.Name, where.Host.Name)
	}
	s := &Start{stored: vm.Record, record: vm.Record}
	return s, s.place(ctx, p, request.Host)
}

// whyUnsafe says that a VM could be running where the picture does not show it.
func (s *Start) whyUnsafe(p *picture.Picture) *reason.Reason {
	if unheard := p.Unheard(); len(unheard) > 0 && !s.fresh {
		return reason.MayRunUnheard.With(reason.Names(unheard))
	} else if p.Moving() && len(p.Waiting()) > 0 {
		return reason.RestartsFirst.With()
	}
	return nil
}

// awaiting returns a VM as its start would find it, or why there would be none.
func awaiting(m *model.Model, record *pb.VMRecord, errand pb.Errand) (model.Newcomer, *reason.Reason) {
	if why := ties.WhyNoConfig(record); why != nil {
		return model.Newcomer{}, why
	}
	record = proto.CloneOf(record)
	record.Stage, record.Restarting, record.Errand, record.Learnt = pb.Stage_STAGE_LOST, true, errand, nil
	return m.Restarted(m.Picture.Absent(record))
}

// place chooses the host, which must be the one that is asked for, if any is.
func (s *Start) place(ctx context.Context, p *picture.Picture, asked string) error {
	if _, err := p.FindHost(asked); asked != "" && err != nil {
		return err
	}
	m := model.Settled(p.SupposingRules(wishes.Rules(p, s.record)))
	newcomer, why := awaiting(m, s.record, pb.Errand_ERRAND_START)
	if why = cmp.Or(why, s.whyUnsafe(p)); why == nil && asked != "" {
		why = cmp.Or(m.WhyBarred(newcomer, p.Host(asked)), m.WhyNotStarted([]model.Newcomer{newcomer}, []string{asked}))
		newcomer.Barred = nil
		for _, host := range p.Hosts {
			if host.Name != asked {
				newcomer.Barred = append(newcomer.Barred, host.Name)
			}
		}
	}
	if why == nil {
		verdict, err := jobs.Place(ctx, m, newcomer)
		if err != nil {
			return err
		}
		s.placement, why = verdict.Placement, verdict.Shortfall
	}
	if why != nil {
		return refusal.Conflict("%s cannot start: %v", s.record.Name, why)
	}
	s.Reason = s.explain(m, newcomer, asked != "")
	return nil
}

func (s *Start) explain(m *model.Model, newcomer model.Newcomer, asked bool) string {
	p, host := m.Picture, m.Picture.Host(s.placement.Hosts[0])
	var clauses []string
	add := func(format string, args ...any) { clauses = append(clauses, fmt.Sprintf(format, args...)) }
	others := slices.DeleteFunc(slices.Clone(p.Hosts), func(other *picture.Host) bool { return other.Name == host.Name || !other.Open() })
	switch {
	case asked:
		add("that host was asked for")
	case slices.Contains(p.Preferred(newcomer.VM), host.Name):
		add("it prefers that host")
	case len(others) > 0 && !slices.ContainsFunc(others, func(other *picture.Host) bool { return !slices.Contains(newcomer.Barred, other.Name) }):
		add("%v", m.WhyBarred(newcomer, others[0]))
	}
	var need float64
	for _, vm := range p.On(host.Name) {
		need += vm.SmoothedNeed()
	}
	add("the VMs on %s need %.2f cores, and it has %v of memory to spare", host.Name, need, reason.Size(max(0, p.Room(true)[host.Name])))
	add("its planned yield there is %.2f, and the cluster's minimum %.2f", s.placement.Yield, s.placement.MinYield)
	var names reason.Names
	for _, rule := range rules.Of(p.State, s.record.Uuid) {
		names = append(names, rule.Name)
	}
	if len(names) > 0 {
		add("it follows its rules (%v)", names)
	}
	if p.Settings.GetNPlusOne() {
		add("N+1 holds")
	}
	return strings.Join(clauses, "; ")
}

// Commit checks the plan against the cluster of its own moment, and orders the VM built.
func (s *Start) Commit(e *edit.Editor) error {
	p, uuid := e.Picture(), s.record.Uuid
	if s.placement == nil && p.VM(uuid) != nil {
		return nil
	}
	life := p.Where(uuid).Life
	if s.placement == nil || !proto.Equal(e.State.Vms[uuid], s.stored) || life != picture.Stopped && life != picture.Lost || s.whyUnsafe(p) != nil || s.creates && checkFree(p, s.record) != nil {
		return edit.ErrOutdated
	}
	e.State.Vms[uuid] = s.record
	maps.Copy(e.State.Rules, wishes.Rules(p, s.record))
	host, kind := s.placement.Hosts[0], "vm.start"
	if why := hosts.StartAsked(e, uuid, host, s.placement.Tight); why != nil {
		return fmt.Errorf("%w: %v", edit.ErrOutdated, why)
	} else if s.creates {
		kind = "vm.create"
	}
	e.Record(kind, s.record.Name, "starting it on "+host+": "+s.Reason)
	return nil
}

// CheckReboot returns the VM that a caller names, unless it is not running, or could not be started again once it had stopped.
func CheckReboot(ctx context.Context, p *picture.Picture, name string) (*picture.VM, error) {
	vm, err := Find(p, name)
	if err != nil {
		return nil, err
	}
	switch life := p.Where(vm.UUID).Life; {
	case life == picture.Stopping && vm.Record.Errand == pb.Errand_ERRAND_REBOOT:
		// It may be asked again, with force.
		return vm, nil
	case vm.Migration != nil:
		return nil, refusal.Conflict("%s cannot be rebooted now: %v", vm.Name, reason.Migrating.With(vm.Migration.Target))
	case life != picture.Present:
		return nil, refusal.Conflict("%s is not running", vm.Name)
	case vm.Record == nil:
		return nil, refusal.Conflict("%v", reason.CannotStart.With(vm.Name, ties.WhyNoConfig(&pb.VMRecord{Name: vm.Name})))
	}
	m := model.Settled(p).Without(func(other *picture.VM, _ *sched.VM) bool { return other == vm })
	newcomer, why := awaiting(m, vm.Record, pb.Errand_ERRAND_REBOOT)
	if why = cmp.Or(ties.WhyNotAgain(vm), why, new(Start).whyUnsafe(p)); why == nil {
		plan, err := m.NewRefuge().Shelter(ctx, []model.Newcomer{newcomer}, model.Domain{})
		if err != nil {
			return nil, err
		} else if len(plan.Unplaced) > 0 {
			why = m.WithTie(newcomer, m.WhyLeft(plan.Unplaced[0]))
		}
	}
	if why != nil {
		return nil, refusal.Conflict("%v", reason.CannotStart.With(vm.Name, why))
	}
	return vm, nil
}
