package consensus

import (
	"cmp"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// restoreJobs settles which jobs there are after a restore, and returns the records that say
// which VM is which task. A job describes VMs that run, and a backup cannot bring those back.
// So it never starts or stops one. runs is nil where nothing is known of the present.
func restoreJobs(state, backup *pb.State, runs map[string]bool) (tasks map[string]*pb.VMRecord) {
	tasks = map[string]*pb.VMRecord{}
	for uuid, vm := range state.Vms {
		if vm.Job != "" {
			tasks[uuid] = vm
		}
	}
	survivors := map[string][]*pb.VMRecord{}
	for uuid, vm := range backup.Vms {
		leaving := vm.Stage == pb.Stage_STAGE_STOPPING || state.Vms[uuid].GetStage() == pb.Stage_STAGE_STOPPING
		if vm.Job != "" && tasks[uuid] == nil && !leaving && (runs == nil || runs[uuid]) {
			survivors[vm.Job] = append(survivors[vm.Job], vm)
		}
	}
	for name, job := range backup.Jobs {
		present, active := state.Jobs[name], job.State == pb.JobState_JOB_STATE_STARTING || job.State == pb.JobState_JOB_STATE_RUNNING
		switch {
		case present != nil && !enum.JobEnded(present.State):
			// It is under way, and may have grown or begun to stop since.
		case active && len(survivors[name]) > 0:
			job.State, job.Tasks = pb.JobState_JOB_STATE_RUNNING, uint32(len(survivors[name]))
			state.Jobs[name] = job
			for _, vm := range survivors[name] {
				tasks[vm.Uuid] = vm
			}
		case runs != nil:
			// It has ended since. One that was queued may have run, and must not run twice.
		case job.State == pb.JobState_JOB_STATE_QUEUED || enum.JobEnded(job.State):
			state.Jobs[name] = job
		default:
			// Its VMs may have been started again by hand since, so they are left alone.
			job.State, job.Yield, job.Reason = pb.JobState_JOB_STATE_STOPPED, 0, "it was stopping when the backup was made"
			state.Jobs[name] = job
		}
	}
	return tasks
}

func restoreVMs(state, backup *pb.State, runs map[string]bool) {
	tasks, vms, gone := restoreJobs(state, backup, runs), map[string]*pb.VMRecord{}, map[string]bool{}
	for uuid, vm := range backup.Vms {
		current := state.Vms[uuid]
		if backup.Jobs[vm.Job].GetConfig() != "" && tasks[uuid] == nil && current == nil && !runs[uuid] {
			// It was made for its job, and is forgotten with it.
			gone[uuid] = true
			continue
		}
		vm.Job, vm.Task = tasks[uuid].GetJob(), tasks[uuid].GetTask()
		// An old place could restart a VM that now runs elsewhere. Reports fill it in again.
		vm.Host, vm.Stage = current.GetHost(), current.GetStage()
		vm.StageSince, vm.Restarting, vm.FailedHost = current.GetStageSince(), current.GetRestarting(), current.GetFailedHost()
		vm.Errand, vm.Force, vm.Halted, vm.Listed = current.GetErrand(), current.GetForce(), current.GetHalted(), vm.Listed || current.GetListed()
		if current.GetHome() != "" {
			// The backup's config agrees with the backup's disks, so with those a restart would boot an old one.
			vm.Home, vm.Owner, vm.Disks, vm.Ties = current.Home, current.Owner, current.Disks, current.Ties
		}
		if current.GetShrunk() {
			// Otherwise it would not get its size back after a move.
			vm.Shrunk, vm.MemorySize = true, current.MemorySize
		}
		vm.Learnt = cmp.Or(vm.Learnt, &pb.Learnt{})
		vm.Learnt.CooldownUntil, vm.Learnt.AvoidUntil = current.GetLearnt().GetCooldownUntil(), current.GetLearnt().GetAvoidUntil()
		vms[uuid] = vm
	}
	for uuid, vm := range state.Vms {
		if vms[uuid] == nil && (vm.Stage != pb.Stage_STAGE_UNSPECIFIED || vm.Job != "" || vm.FailedHost != "" || vm.Listed) {
			vms[uuid] = proto.CloneOf(vm)
		} else if vms[uuid] == nil && vm.Shrunk {
			vms[uuid] = proto.CloneOf(vm)
			vms[uuid].Wish, vms[uuid].Own = &pb.Wish{}, &pb.Entry{}
		}
	}
	state.Vms = vms
	maps.DeleteFunc(state.Rules, func(_ string, rule *pb.Rule) bool {
		rule.Vms = slices.DeleteFunc(rule.Vms, func(uuid string) bool { return gone[uuid] })
		rule.Matched = slices.DeleteFunc(rule.Matched, func(uuid string) bool { return gone[uuid] })
		return len(rule.Vms) == 0
	})
}
