package faultsim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/xenctl"
)

type api = vcschedv1connect.ClusterServiceHandler

// operator uses the API as an administrator would.
type operator struct {
	*world
	script *dice
	jobs   []string
	// silentSince is when each host was first shown as silent, after the faults.
	silentSince map[string]time.Time
	// slowed says that the operator has limited the bandwidth, so that a move takes minutes.
	slowed bool
}

// patience is how long the operator leaves a dead host to the cluster, before confirming it down.
const patience = 150 * time.Second

func (o *operator) call(leader *controllerRun, request func(context.Context, api) error) error {
	ctx, cancel := context.WithTimeout(identity.NewContext(leader.ctx, identity.Identity{Name: "op", Role: identity.Administrator}), 5*time.Second)
	defer cancel()
	return request(ctx, leader.API())
}

// ask calls the leader, and reports whether it said yes.
func (o *operator) ask(what string, request func(context.Context, api) error) bool {
	_, leader := o.leader()
	if leader == nil {
		return false
	}
	err := o.call(leader, request)
	o.tell("ASK %s: %v", what, err)
	return err == nil
}

func (o *operator) maintain(what string, request func(context.Context, vcschedv1connect.MaintenanceServiceHandler) error) bool {
	_, leader := o.leader()
	return leader != nil && o.ask(what, func(ctx context.Context, _ api) error { return request(ctx, leader.MaintenanceAPI()) })
}

func only[T any](_ T, err error) error { return err }

// setUp makes the decisions that come before any fault.
func (o *operator) setUp() {
	for _, g := range o.copies() {
		if restartable(g.Name) {
			o.askRestart(g)
		}
	}
	o.zoneHosts()
	o.addRule()
	o.addRule()
}

func (o *operator) work() {
	commands := []func(){
		o.migrate, o.migrate, o.migrate, o.migrate, o.migrate, o.migrate, o.migrate, o.cancel,
		o.submit, o.submit, o.changeJob, o.drain, o.uncordon, o.confirmDown, o.resolve, o.addRule, o.bringHome,
	}
	commands = slices.Concat(commands, o.quirkyCommands(), o.stackCommands(), o.balloonCommands(), o.standbyCommands(), o.lifeCommands())
	for wait.Sleep(o.storm, o.script.upTo(10*time.Second)) {
		pick(o.script, commands)()
		o.lookAtJobs()
	}
}

func (o *operator) askRestart(g copyAt) {
	config := o.restartConfig(g)
	if o.ask("restart "+g.Name, func(ctx context.Context, api api) error {
		return only(api.UpdateVM(ctx, &pb.UpdateVMRequest{Vm: g.UUID, Restart: proto.Bool(true), Config: config}))
	}) {
		o.judge.note(func(a *asked) { a.restart[g.UUID] = true })
	}
}

func (o *operator) migrate() {
	which, target := o.script.fraction(), pick(o.script, o.hosts)
	guests := slices.DeleteFunc(o.copies(), func(c copyAt) bool { return c.State != xenctl.Running || c.host == target })
	if len(guests) == 0 {
		return
	}
	o.move(guests[int(which*float64(len(guests)))], target)
}

func (o *operator) move(g copyAt, target *host) bool {
	return o.ask("migrate "+g.Name+" to "+target.name, func(ctx context.Context, api api) error {
		return only(api.MigrateVM(ctx, &pb.MigrateVMRequest{Vm: g.UUID, Target: target.name}))
	})
}

// overview is nil while there is no leader.
func (o *operator) overview() *pb.Overview {
	if _, leader := o.leader(); leader != nil {
		return leader.View().Overview()
	}
	return nil
}

func (o *operator) cancel() {
	for _, m := range o.overview().GetMigrations() {
		if !enum.PastCopying(m.Phase) {
			o.ask(fmt.Sprint("cancel ", m.Id), func(ctx context.Context, api api) error {
				return only(api.CancelMigration(ctx, &pb.CancelMigrationRequest{Id: m.Id}))
			})
			return
		}
	}
}

// submit tries until it has an answer, which must leave one job.
func (o *operator) submit() {
	name := fmt.Sprintf("job%d", len(o.jobs)+1)
	o.jobs = append(o.jobs, name)
	request := &pb.SubmitJobRequest{
		Name: name, RequestId: name, Tasks: uint32(1 + o.script.below(3)), Restart: o.script.chance(0.5),
		Config: fmt.Sprintf("type = \"pvh\"\nmemory = %d\n", pick(o.script, []int{500, 1000, 2000})*int(o.unit/gib)),
	}
	if o.stacked && len(o.jobs)%2 == 1 {
		request.Config = domainXML("task", "", o.unit, "")
	}
	for range 3 {
		if o.ask("submit "+name, func(ctx context.Context, api api) error { return only(api.SubmitJob(ctx, request)) }) {
			o.judge.note(func(a *asked) { a.jobs[name] = request })
			return
		}
		wait.Sleep(o.storm, time.Second)
	}
}

func (o *operator) changeJob() {
	which, tasks := o.script.fraction(), uint32(o.script.below(4))
	if len(o.jobs) == 0 {
		return
	}
	name := o.jobs[int(which*float64(len(o.jobs)))]
	o.judge.note(func(a *asked) { a.mayStop(name, tasks) })
	o.ask(fmt.Sprintf("scale %s to %d", name, tasks), func(ctx context.Context, api api) error {
		if tasks == 0 {
			return only(api.StopJob(ctx, &pb.StopJobRequest{Name: name}))
		}
		return only(api.ScaleJob(ctx, &pb.ScaleJobRequest{Name: name, Tasks: tasks}))
	})
}

func (o *operator) setState(h *host, state pb.HostState) {
	o.changeState(&pb.SetHostStateRequest{Host: h.name, State: state, Partial: true})
}

func (o *operator) changeState(request *pb.SetHostStateRequest) {
	intent := request.State
	if !o.ask(fmt.Sprint(request.Host, " ", intent, ", return ", request.ReturnVms), func(ctx context.Context, api api) error {
		return only(api.SetHostState(ctx, request))
	}) {
		intent = pb.HostState_HOST_STATE_UNSPECIFIED
	}
	o.judge.note(func(a *asked) { a.intents[o.host(request.Host)] = intent })
}

func (o *operator) drain() { o.setState(pick(o.script, o.hosts), pb.HostState_HOST_STATE_DRAINING) }

// bringHome uncordons a drained host, and has its VMs return.
func (o *operator) bringHome() {
	o.changeState(&pb.SetHostStateRequest{Host: pick(o.script, o.hosts).name, State: pb.HostState_HOST_STATE_UP, ReturnVms: true})
}

// uncordon opens the hosts that were drained, or were fenced and are back.
func (o *operator) uncordon() {
	if _, leader := o.leader(); leader != nil {
		for _, shown := range leader.View().Hosts() {
			if h := o.host(shown.Name); shown.State != pb.HostState_HOST_STATE_UP && h.powered().Err() == nil {
				o.setState(h, pb.HostState_HOST_STATE_UP)
			}
		}
	}
}

// answerAlerts is all that the operator does once the faults have stopped.
func (o *operator) answerAlerts() {
	o.resolve()
	o.restorePower()
	for _, h := range o.hosts {
		asks := func(alert string) bool {
			return strings.Contains(alert, "confirm-down") && names([]string{alert}, h.name)
		}
		if !h.lost.Load() || !slices.ContainsFunc(o.overview().GetAlerts(), asks) {
			continue
		}
		if o.silentSince[h.name].IsZero() {
			o.silentSince[h.name] = time.Now()
		} else if time.Since(o.silentSince[h.name]) > patience && o.trial.confirms() {
			o.confirm(h)
		}
	}
}

func (o *operator) confirm(h *host) {
	o.ask("confirm-down "+h.name, func(ctx context.Context, api api) error {
		return only(api.ConfirmDown(ctx, &pb.ConfirmDownRequest{Host: h.name}))
	})
}

// confirmDown gives its word only for a host that is off, and keeps it off meanwhile.
func (o *operator) confirmDown() {
	for _, h := range o.hosts {
		if h.powered().Err() == nil {
			continue
		}
		restore := h.powerOff()
		o.confirm(h)
		o.tasks.Go(func() {
			wait.Sleep(o.storm, 10*time.Second)
			restore()
		})
	}
}

// resolve answers the alerts that ask for a decision. It resumes a source only if no
// other host has a copy, as an operator would check, and the alert does not say to discard it.
func (o *operator) resolve() {
	overview := o.overview()
	for _, alert := range overview.GetAlerts() {
		for _, m := range overview.Migrations {
			if m.Phase != pb.Phase_PHASE_UNKNOWN || !strings.Contains(alert, "migration resolve") || !strings.Contains(alert, fmt.Sprintf("migration %d ", m.Id)) {
				continue
			}
			resume := !strings.Contains(alert, "discard") && !slices.ContainsFunc(o.copies(), func(c copyAt) bool { return c.UUID == m.VmUuid && c.host.name != m.Source })
			o.judge.resolved(m.VmUuid)
			if o.ask(fmt.Sprintf("resolve %d, resume %t", m.Id, resume), func(ctx context.Context, api api) error {
				return only(api.ResolveMigration(ctx, &pb.ResolveMigrationRequest{Id: m.Id, ResumeSource: resume}))
			}) {
				o.count("migrations left to the operator")
			}
		}
	}
}
