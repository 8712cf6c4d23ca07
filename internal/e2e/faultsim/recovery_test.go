package faultsim

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// awaitOrder waits for the cluster to put itself right. The operator only answers
// the alerts that ask for a decision.
func (w *world) awaitOrder(o *operator) {
	calmed, told := time.Now(), ""
	for wait.Sleep(w.ctx, reportInterval) {
		o.resolve()
		o.restorePower()
		disorder := w.disorder()
		if disorder == "" {
			break
		}
		if disorder != told {
			told = disorder
			w.tell("WAITING since %s", disorder)
		}
		if time.Since(calmed) > recoveryLimit {
			w.judge.broken(orderReturns, "after %v, %s", recoveryLimit, disorder)
			return
		}
	}
	for _, name := range o.acknowledged {
		if w.judge.newest().Jobs[name] == nil {
			w.judge.broken(decisionKept, "%s was acknowledged, and is not in the log", name)
		}
	}
}

// disorder returns one thing that is still amiss, or nothing.
func (w *world) disorder() string {
	_, leader := w.leader()
	if leader == nil {
		return "there is no leader"
	}
	state, view, all := leader.log.State(), leader.View(), w.copies()
	for _, c := range w.controllers {
		if run := c.running.Load(); run == nil || run.log.State().Revision+2 < state.Revision {
			return c.name + " has not caught up"
		}
	}
	for _, m := range state.Migrations {
		if !enum.Ended(m.Phase) {
			return fmt.Sprintf("migration %d is in %v", m.Id, m.Phase)
		}
	}
	for _, order := range state.Orders {
		return fmt.Sprintf("order %d is not done", order.Id)
	}
	for _, host := range view.Hosts() {
		if w.resting(host) {
			continue
		} else if switching(host) {
			return fmt.Sprintf("%s is in %v", host.Name, host.Standby.Step)
		}
		run := w.host(host.Name).running.Load()
		if host.Stale || run == nil || run.Report().Progress.GetTerm() != view.Overview().Term {
			return host.Name + " is not in touch with the leader"
		}
		if drain := host.Drain; drain != nil && int(drain.Left) > len(drain.Stuck) {
			return host.Name + " has VMs that have neither left nor a reason to stay"
		}
	}
	shown := view.VMs()
	for _, c := range all {
		if c.State != xenctl.Running {
			return fmt.Sprintf("%s on %s is not running", c.Name, c.host.name)
		}
		if !slices.ContainsFunc(shown, func(vm *pb.VM) bool { return vm.Uuid == c.UUID && vm.Name == c.Name && vm.Host == c.host.name }) {
			return fmt.Sprintf("the leader does not show %s on %s", c.Name, c.host.name)
		}
	}
	for _, vm := range shown {
		if vm.Report != nil && !runs(all, vm.Uuid) {
			return fmt.Sprintf("the leader shows %s, which is gone", vm.Name)
		}
	}
	return cmp.Or(w.withheld(all), w.judge.unfinished(state, all))
}

func runs(all []copyAt, uuid string) bool {
	return slices.ContainsFunc(all, func(c copyAt) bool { return c.UUID == uuid })
}

// unfinished returns a job or a restart that is neither done nor waiting for room.
func (j *judge) unfinished(state *pb.State, all []copyAt) string {
	j.mu.Lock()
	defer j.mu.Unlock()
	for uuid := range j.awaited {
		if !runs(all, uuid) && state.Vms[uuid].GetStage() != pb.Stage_STAGE_LOST && !j.meantToStop(uuid) {
			return j.vm(uuid).name + " was never restarted"
		}
	}
	for _, record := range state.Vms {
		if enum.Staged(record.Stage) {
			return fmt.Sprintf("%s is in %v", record.Name, record.Stage)
		}
	}
	for _, job := range state.Jobs {
		running, accounted := map[uint32]bool{}, map[uint32]bool{}
		for uuid, task := range j.tasks {
			switch {
			case task.Job != job.Name:
			case runs(all, uuid) && running[task.Task]:
				return fmt.Sprintf("task %d of %s runs twice", task.Task, job.Name)
			case runs(all, uuid):
				running[task.Task], accounted[task.Task] = true, true
			case !j.vm(uuid).excused.IsZero() || state.Vms[uuid].GetStage() == pb.Stage_STAGE_LOST:
				accounted[task.Task] = true
			}
		}
		switch job.State {
		case pb.JobState_JOB_STATE_STARTING, pb.JobState_JOB_STATE_STOPPING:
			return fmt.Sprintf("%s is in %v", job.Name, job.State)
		case pb.JobState_JOB_STATE_RUNNING:
			if len(running) > int(job.Tasks) || len(accounted) < int(job.Tasks) {
				return fmt.Sprintf("%s should have %d tasks, and has %d", job.Name, job.Tasks, len(running))
			}
		default:
			if len(running) > 0 {
				return fmt.Sprintf("%s is in %v, and has tasks that run", job.Name, job.State)
			}
		}
	}
	return ""
}
