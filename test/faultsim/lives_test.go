package faultsim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// This file has the operator create, stop, start, reboot and delete VMs, under a policy file.

const (
	stopsHold invariant = "a VM that was told to stop does, and stays stopped"
	startsEnd invariant = "a VM that was told to run does, or the operator is shown why not"

	askedStarts = "VMs that were told to be created, started or rebooted"
	askedStops  = "VMs that were told to stop, or were deleted"
)

// wish is what the operator last asked of a VM. It is unsure after a command that got no answer.
type wish int

const (
	unsure wish = iota
	toRun
	toStop
)

// life is what the judge knows of a VM that the operator has given such a command.
type life struct {
	wish wish
	// mayEnd lasts from a command until the operator is told that the VM runs, with nothing under way.
	mayEnd bool
	// asked is when a command got no answer. It may be committed a while later.
	asked time.Time
}

// The policy restarts the VMs that the operator creates before any others, and shuts some of them down for a drain.
const policy = `vms:
  - {match: "new*", restart: true, restart_order: 1}
  - {match: "new*[05]", maintenance: stop, pinned: true}`

func stopsForDrains(name string) bool {
	return strings.HasPrefix(name, "new") && strings.ContainsAny(name[len(name)-1:], "05")
}

// lifeCommands has none unless the policy is in force.
func (o *operator) lifeCommands() []func() {
	if o.seed%5 > 1 || o.bug != noBug || !o.ask("apply the policy", func(ctx context.Context, api api) error {
		return only(api.ApplyPolicy(ctx, &pb.ApplyPolicyRequest{Text: policy}))
	}) {
		return nil
	}
	return []func(){o.createVM, o.createVM, o.stopVM, o.stopVM, o.startVM, o.startVM, o.startVM, o.rebootVM, o.rebootVM, o.deleteVM}
}

// command asks something for a VM. What is refused changes nothing, and what gets no answer may have taken effect.
func (o *operator) command(verb, uuid string, asks wish, request func(context.Context, api) error) {
	o.lookAtLives()
	_, leader := o.leader()
	if leader == nil {
		return
	}
	var v *vm
	var before life
	o.judge.note(func(a *asked) {
		v = o.judge.vm(uuid)
		before, a.lives[v] = a.lives[v], life{unsure, true, time.Now()}
	})
	err := o.call(leader, request)
	o.tell("ASK %s %s: %v", verb, uuid, err)
	o.judge.note(func(a *asked) {
		switch code := connect.CodeOf(err); {
		case err == nil:
			a.lives[v] = life{wish: asks, mayEnd: true}
			o.count(map[wish]string{toRun: askedStarts, toStop: askedStops}[asks])
		case code == connect.CodeFailedPrecondition || code == connect.CodeNotFound:
			a.lives[v] = before
		}
	})
}

func (o *operator) createVM() {
	number := o.judge.nextNumber()
	name, uuid := fmt.Sprint("new", number), fmt.Sprintf("00000000-0000-4000-9000-%012d", number)
	request := &pb.CreateVMRequest{Config: configOf(name, uuid, xenctl.Bytes(1+o.script.below(2))*o.unit/2)}
	o.judge.note(func(a *asked) { a.restart[uuid], a.ruled[uuid] = true, stopsForDrains(name) })
	o.command("create", uuid, toRun, func(ctx context.Context, api api) error { return only(api.CreateVM(ctx, request)) })
}

// withVM picks a VM whose config vcsched has. Nobody moves those by hand. Three times in four it is one in the wished state.
func (o *operator) withVM(wished wish, act func(uuid string)) {
	var all, fitting []string
	o.judge.note(func(a *asked) {
		for uuid := range sorted(a.restart) {
			if all = append(all, uuid); (a.lives[o.judge.vm(uuid)].wish == toStop) == (wished == toStop) {
				fitting = append(fitting, uuid)
			}
		}
	})
	if o.script.chance(0.75) && len(fitting) > 0 {
		all = fitting
	}
	if which := o.script.fraction(); len(all) > 0 {
		act(all[int(which*float64(len(all)))])
	}
}

func (o *operator) stopVM() {
	o.withVM(toRun, func(uuid string) {
		request := &pb.StopVMRequest{Vm: uuid, Force: o.script.chance(0.2)}
		var response *pb.StopVMResponse
		o.command("stop", uuid, toStop, func(ctx context.Context, api api) (err error) {
			response, err = api.StopVM(ctx, request)
			return err
		})
		if strings.Contains(fmt.Sprint(response.GetWarnings()), "again when it boots") {
			o.judge.note(func(a *asked) { a.lives[o.judge.vm(uuid)] = life{unsure, true, time.Now()} })
		}
	})
}

func (o *operator) startVM() {
	o.withVM(toStop, func(uuid string) {
		o.command("start", uuid, toRun, func(ctx context.Context, api api) error { return only(api.StartVM(ctx, &pb.StartVMRequest{Vm: uuid})) })
	})
}

func (o *operator) rebootVM() {
	o.withVM(toRun, func(uuid string) {
		o.command("reboot", uuid, toRun, func(ctx context.Context, api api) error {
			return only(api.RebootVM(ctx, &pb.RebootVMRequest{Vm: uuid}))
		})
	})
}

// deleteVM leaves alone the VMs that xendomains could start again, since their rules and their restarts would be forgotten.
func (o *operator) deleteVM() {
	o.withVM(toStop, func(uuid string) {
		if strings.Contains(uuid, "-9000-") {
			o.command("delete", uuid, toStop, func(ctx context.Context, api api) error {
				return only(api.DeleteVM(ctx, &pb.DeleteVMRequest{Vm: uuid}))
			})
		}
	})
}

// lookAtLives lists the VMs, and takes the cluster at its word for each that it shows as running with nothing under way.
func (o *operator) lookAtLives() (shown []*pb.VM, answered bool) {
	_, leader := o.leader()
	if leader == nil || len(o.judge.lives) == 0 {
		return nil, false
	}
	err := o.call(leader, func(ctx context.Context, api api) error {
		response, err := api.ListVMs(ctx, &pb.ListVMsRequest{})
		shown = response.GetVms()
		return err
	})
	all := o.copies()
	o.judge.note(func(a *asked) {
		for _, vm := range shown {
			v := o.judge.vm(vm.Uuid)
			if l := a.lives[v]; l.wish != toStop && time.Since(l.asked) > 30*time.Second && vm.Stage == pb.Stage_STAGE_UNSPECIFIED && vm.Errand == pb.Errand_ERRAND_UNSPECIFIED && vm.Report != nil && runs(all, vm.Uuid) {
				a.lives[v] = life{wish: l.wish}
			}
		}
	})
	return shown, err == nil
}

// untrueLives lists the VMs that are not as the operator last asked.
func (o *operator) untrueLives() (debts []debt) {
	shown, answered := o.lookAtLives()
	if !answered {
		return nil
	}
	all, alerts := o.copies(), slices.DeleteFunc(o.overview().GetAlerts(), onlyPromises)
	o.judge.note(func(a *asked) {
		for uuid, v := range sorted(o.judge.vms) {
			vm := &pb.VM{}
			if i := slices.IndexFunc(shown, func(vm *pb.VM) bool { return vm.Uuid == uuid }); i >= 0 {
				vm = shown[i]
			}
			closed := slices.ContainsFunc(o.hosts, func(h *host) bool {
				intent, commanded := a.intents[h]
				return commanded && intent != pb.HostState_HOST_STATE_UP || h.powered().Err() != nil
			})
			explained := vm.Stopped && (vm.StartError != "" || vm.Errand == pb.Errand_ERRAND_SERVICE && closed) || names(alerts, strings.TrimRight(vm.Name, "x"))
			switch wish := a.lives[v].wish; {
			case wish == toStop && runs(all, uuid) && !o.autostarted(v.name):
				debts = append(debts, debt{stopsHold, v.name + " runs"})
			case wish == toRun && !runs(all, uuid) && !v.stopped && !explained:
				debts = append(debts, debt{startsEnd, uuid + " does not run"})
			}
		}
	})
	return debts
}
