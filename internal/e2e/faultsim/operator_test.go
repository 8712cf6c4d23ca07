package faultsim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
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
	done   sync.WaitGroup
	jobs   []string
	// acknowledged holds the jobs whose submission was answered.
	acknowledged []string
}

func newOperator(w *world, script *dice) *operator {
	o := &operator{world: w, script: script}
	o.done.Add(1)
	return o
}

// ask calls the leader, and reports whether it said yes.
func (o *operator) ask(what string, request func(context.Context, api) error) bool {
	_, leader := o.leader()
	if leader == nil {
		return false
	}
	ctx, cancel := context.WithTimeout(identity.NewContext(leader.ctx, identity.Identity{Name: "op", Role: identity.Administrator}), 5*time.Second)
	defer cancel()
	err := request(ctx, leader.API())
	o.tell("ASK %s: %v", what, err)
	return err == nil
}

func only[T any](_ T, err error) error { return err }

func (o *operator) work() {
	defer o.done.Done()
	for _, g := range o.copies() {
		if restartable(g.Name) {
			o.askRestart(g)
		}
	}
	o.zoneHosts()
	o.addRule()
	commands := []func(){
		o.migrate, o.migrate, o.migrate, o.migrate, o.migrate, o.migrate, o.migrate, o.cancel,
		o.submit, o.submit, o.changeJob, o.drain, o.uncordon, o.confirmDown, o.resolve, o.addRule, o.bringHome,
	}
	commands = slices.Concat(commands, o.quirkyCommands(), o.balloonCommands(), o.standbyCommands())
	for wait.Sleep(o.storm, o.script.upTo(10*time.Second)) {
		pick(o.script, commands)()
	}
}

func (o *operator) askRestart(g copyAt) {
	config := o.configOf(g.Name, g.UUID, max(g.Memory, o.boundsOf(g.UUID).size))
	o.ask("restart "+g.Name, func(ctx context.Context, api api) error {
		return only(api.UpdateVM(ctx, &pb.UpdateVMRequest{Vm: g.UUID, Restart: proto.Bool(true), Config: &config}))
	})
}

func (o *operator) migrate() {
	which, target := o.script.fraction(), pick(o.script, o.hosts)
	guests := slices.DeleteFunc(o.copies(), func(c copyAt) bool { return c.State != xenctl.Running || c.host == target })
	if len(guests) == 0 {
		return
	}
	g := guests[int(which*float64(len(guests)))]
	o.ask("migrate "+g.Name+" to "+target.name, func(ctx context.Context, api api) error {
		return only(api.MigrateVM(ctx, &pb.MigrateVMRequest{Vm: g.UUID, Target: target.name}))
	})
}

func (o *operator) cancel() {
	for _, m := range sorted(o.judge.newest().Migrations) {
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
		Config: fmt.Sprintf("type = \"pvh\"\nmemory = %d\n", pick(o.script, []int{500, 1000, 2000})),
	}
	for range 3 {
		if o.ask("submit "+name, func(ctx context.Context, api api) error { return only(api.SubmitJob(ctx, request)) }) {
			o.acknowledged = append(o.acknowledged, name)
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
	o.judge.mayStop(name, tasks)
	o.ask(fmt.Sprintf("scale %s to %d", name, tasks), func(ctx context.Context, api api) error {
		if tasks == 0 {
			return only(api.StopJob(ctx, &pb.StopJobRequest{Name: name}))
		}
		return only(api.ScaleJob(ctx, &pb.ScaleJobRequest{Name: name, Tasks: tasks}))
	})
}

func (o *operator) setState(host string, state pb.HostState) {
	o.ask(fmt.Sprint(host, " ", state), func(ctx context.Context, api api) error {
		return only(api.SetHostState(ctx, &pb.SetHostStateRequest{Host: host, State: state}))
	})
}

func (o *operator) drain() {
	o.setState(pick(o.script, o.hosts).name, pb.HostState_HOST_STATE_DRAINING)
}

// uncordon opens the hosts that were drained, or were fenced and are back.
func (o *operator) uncordon() {
	for _, record := range sorted(o.judge.newest().Hosts) {
		if record.State != pb.HostState_HOST_STATE_UP && o.host(record.Name).powered().Err() == nil {
			o.setState(record.Name, pb.HostState_HOST_STATE_UP)
		}
	}
}

// confirmDown gives its word only for a host that is off, and keeps it off meanwhile.
func (o *operator) confirmDown() {
	for _, h := range o.hosts {
		if h.powered().Err() == nil {
			continue
		}
		restore := h.powerOff()
		o.ask("confirm-down "+h.name, func(ctx context.Context, api api) error {
			return only(api.ConfirmDown(ctx, &pb.ConfirmDownRequest{Host: h.name}))
		})
		o.tasks.Go(func() {
			wait.Sleep(o.storm, 10*time.Second)
			restore()
		})
	}
}

// resolve answers the alerts that ask for a decision. It resumes a source only if no
// other host has a copy, as an operator would check, and the alert does not say to discard it.
func (o *operator) resolve() {
	_, leader := o.leader()
	if leader == nil {
		return
	}
	for _, alert := range leader.View().Overview().Alerts {
		for _, m := range sorted(leader.log.State().Migrations) {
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
