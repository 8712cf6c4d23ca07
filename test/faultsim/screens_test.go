package faultsim

import (
	"context"
	"fmt"
	"slices"
	"strings"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// This file holds what the operator is shown to the truth. A screen can add a debt, and can never excuse one.

const decisionKept invariant = "no lost decision"

// lookAtJobs lists the jobs, and takes the cluster at its word for each task that it shows as started.
func (o *operator) lookAtJobs() (jobs []*pb.Job, answered bool) {
	_, leader := o.leader()
	if leader == nil {
		return nil, false
	}
	shown := leader.View().VMs()
	err := o.call(leader, func(ctx context.Context, api api) error {
		response, err := api.ListJobs(ctx, &pb.ListJobsRequest{})
		jobs = response.GetJobs()
		return err
	})
	for _, vm := range shown {
		running := slices.ContainsFunc(jobs, func(job *pb.Job) bool { return job.Name == vm.Job && job.State == pb.JobState_JOB_STATE_RUNNING })
		if running && vm.Stage == pb.Stage_STAGE_UNSPECIFIED {
			o.judge.toldRunning(vm.Uuid)
		}
	}
	return jobs, err == nil
}

// untrueScreens lists what the leader shows as unfinished, or shows wrongly.
func (o *operator) untrueScreens() (debts []debt) {
	owe := func(format string, args ...any) {
		debts = append(debts, debt{promise: orderReturns, what: fmt.Sprintf(format, args...)})
	}
	jobs, answered := o.lookAtJobs()
	_, leader := o.leader()
	if leader == nil || !answered {
		owe("there is no leader")
		return debts
	}
	view, all := leader.View(), o.copies()
	overview := view.Overview()
	for _, m := range overview.Migrations {
		// Only a person can say what a dead host holds, so there it is enough to ask for one.
		if dead := o.host(m.Source).lost.Load() || o.host(m.Target).lost.Load(); !dead || !names(overview.Alerts, strings.TrimRight(m.VmName, "x")) {
			owe("migration %d has not ended", m.Id)
		}
	}
	for _, host := range view.Hosts() {
		switch {
		case o.resting(host):
		case o.host(host.Name).lost.Load():
			if !host.Stale {
				owe("%s is shown as reporting", host.Name)
			}
		case switching(host):
			owe("%s is in %v", host.Name, host.Standby.Step)
		case host.Stale:
			owe("%s is shown as silent", host.Name)
		}
	}
	shown := view.VMs()
	for _, c := range all {
		if !slices.ContainsFunc(shown, func(vm *pb.VM) bool { return vm.Uuid == c.UUID && vm.Name == c.Name && vm.Host == c.host.name }) {
			owe("%s is not shown on %s", c.Name, c.host.name)
		}
	}
	for _, vm := range shown {
		if vm.Report != nil && !vm.Stale && !runs(all, vm.Uuid) {
			owe("%s is shown, and does not run", vm.Name)
		} else if waits := vm.Errand != pb.Errand_ERRAND_UNSPECIFIED && vm.Host == ""; vm.Stage != pb.Stage_STAGE_UNSPECIFIED && vm.Stage != pb.Stage_STAGE_LOST && !waits {
			owe("%s is in %v", vm.Name, vm.Stage)
		}
	}
	return slices.Concat(debts, o.judge.untrueJobs(jobs, all), o.untrueLives())
}

func (j *judge) untrueJobs(jobs []*pb.Job, all []copyAt) (debts []debt) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for name := range sorted(j.jobs) {
		if !slices.ContainsFunc(jobs, func(job *pb.Job) bool { return job.Name == name }) {
			debts = append(debts, debt{promise: decisionKept, what: name + " was accepted, and is not listed"})
		}
	}
	for _, job := range jobs {
		// A task that went down with its host may still be counted.
		running, accounted, twice := map[uint32]bool{}, map[uint32]bool{}, false
		for uuid, v := range j.vms {
			if of, number := taskOf(v.name); of == job.Name && runs(all, uuid) {
				twice, running[number], accounted[number] = twice || running[number], true, true
			} else if of == job.Name && !v.excused.IsZero() {
				accounted[number] = true
			}
		}
		var right bool
		switch job.State {
		case pb.JobState_JOB_STATE_STARTING, pb.JobState_JOB_STATE_STOPPING:
		case pb.JobState_JOB_STATE_RUNNING:
			right = !twice && len(running) <= int(job.Tasks) && len(accounted) >= int(job.Tasks)
		default:
			right = len(running) == 0
		}
		if !right {
			debts = append(debts, debt{promise: orderReturns, what: fmt.Sprintf("%s is in %v with %d tasks, and %d run", job.Name, job.State, job.Tasks, len(running))})
		}
	}
	return debts
}

// coverGuests notes the word of N+1 for the guests of a host, and reports whether it covers any.
func (j *judge) coverGuests(h *host) (some bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, c := range j.w.copies() {
		if c.host == h && c.State == xenctl.Running && j.wanted(c.UUID) {
			j.vm(c.UUID).covered, some = true, true
		}
	}
	return some
}
