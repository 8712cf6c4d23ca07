package consensus

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	queued   = pb.JobState_JOB_STATE_QUEUED
	running  = pb.JobState_JOB_STATE_RUNNING
	stopping = pb.JobState_JOB_STATE_STOPPING
	stopped  = pb.JobState_JOB_STATE_STOPPED
)

// withJob is a state that has the job j, with a rule about its tasks.
func withJob(state pb.JobState, tasks int) *pb.State {
	s := fork(&pb.State{Jobs: map[string]*pb.Job{"j": {Name: "j", Id: 1, State: state, Tasks: uint32(tasks), Config: "memory = 64"}}})
	for i := range tasks {
		uuid := fmt.Sprint("t", i)
		s.Vms[uuid] = &pb.VMRecord{Uuid: uuid, Name: uuid, Job: "j", Task: uint32(i), Host: "h1"}
		if state == stopping {
			s.Vms[uuid].Stage = pb.Stage_STAGE_STOPPING
		}
		s.Rules["r"] = &pb.Rule{Name: "r", Vms: slices.Sorted(maps.Keys(s.Vms))}
	}
	return s
}

func TestARestoreLeavesEachJobTrue(t *testing.T) {
	none, blank := map[string]bool{}, func() *pb.State { return fork(&pb.State{}) }
	for name, test := range map[string]struct {
		then, now *pb.State
		runs      map[string]bool
		want      pb.JobState
		tasks     int
		says      string
	}{
		"ended since":           {withJob(running, 2), withJob(stopped, 0), none, stopped, 0, "job j has ended since"},
		"finished stopping":     {withJob(stopping, 2), withJob(stopped, 0), none, stopped, 0, "job j has ended since"},
		"ran from the queue":    {withJob(queued, 0), withJob(stopped, 0), none, stopped, 0, "job j has ended since"},
		"grown since":           {withJob(running, 2), withJob(running, 4), none, running, 4, "rule r gets back its vms"},
		"began to stop":         {withJob(running, 2), withJob(stopping, 2), none, stopping, 2, ""},
		"submitted since":       {blank(), withJob(running, 2), none, running, 2, "rule r ends"},
		"ungrouped by mistake":  {withJob(running, 2), withJob(stopped, 0), map[string]bool{"t1": true}, running, 1, "job j comes back, with 1 running task"},
		"refounded as running":  {withJob(running, 2), blank(), nil, running, 2, "comes back"},
		"refounded as stopping": {withJob(stopping, 2), blank(), nil, stopped, 0, "comes back"},
	} {
		after := fork(test.now)
		restoreDecisions(after, test.then, 0, test.runs)
		if job := after.Jobs["j"]; job.State != test.want || len(after.Vms) != test.tasks || test.want == running && int(job.Tasks) != test.tasks {
			t.Errorf("%s: the job is %v, with %v", name, job, after.Vms)
		}
		for uuid, vm := range after.Vms {
			if vm.Job != "j" || vm.Stage != test.now.Vms[uuid].GetStage() || vm.Host != test.now.Vms[uuid].GetHost() {
				t.Errorf("%s: a task is %v", name, vm)
			}
		}
		if slices.ContainsFunc(after.Rules["r"].GetVms(), func(uuid string) bool { return after.Vms[uuid] == nil }) {
			t.Errorf("%s: the rule names a task that is gone: %v", name, after.Rules)
		}
		if said := strings.Join(describeRestore(test.now, after, test.then).Changes, "; "); !strings.Contains(said, test.says) || test.says == "" && said != "" {
			t.Errorf("%s: it says %q", name, said)
		}
	}
}

func TestARestoreKeepsWhatHostsHaveFoundSince(t *testing.T) {
	backup, state := fork(&pb.State{}), fork(&pb.State{})
	backup.Vms["db"] = &pb.VMRecord{Uuid: "db", Config: "old", Home: "h1", Disks: []*pb.Disk{{Target: "/srv/old.img"}}}
	state.Vms["db"] = &pb.VMRecord{
		Uuid: "db", Config: "new", Home: "h2", Disks: []*pb.Disk{{Target: "/srv/new.img"}}, Ties: []*pb.Tie{{Name: "sdl"}}, Shrunk: true, MemorySize: 8 << 30,
	}
	state.Vms["web"] = &pb.VMRecord{Uuid: "web", Wish: &pb.Wish{MemoryMin: 1 << 30}, Shrunk: true, MemorySize: 4 << 30}
	restoreDecisions(state, backup, 0, map[string]bool{})
	if db := state.Vms["db"]; db.Config != "old" || db.Home != "h2" || db.Disks[0].Target != "/srv/new.img" || len(db.Ties) != 1 || db.MemorySize != 8<<30 {
		t.Errorf("db is %v", db)
	}
	if web := state.Vms["web"]; web.GetMemorySize() != 4<<30 || web.GetWish().GetMemoryMin() != 0 {
		t.Errorf("web is %v", web)
	}
}
