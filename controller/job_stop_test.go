package controller_test

import (
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestASlowOrPausedTaskIsDestroyedOnlyOnRequest(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 4)
		settle()
		w.must(w.SubmitJob(w.ctx, &pb.SubmitJobRequest{Name: "j", Tasks: 2, Config: "type='pvh'\nkernel='/k'\nmemory=1024"}))
		settle()
		w.do(func() { h1.HoldsStops, h1.VMs[0].State = true, pb.VMState_VM_STATE_PAUSED })
		settle()
		w.must(w.StopJob(w.ctx, &pb.StopJobRequest{Name: "j"}))
		time.Sleep(10 * time.Minute)
		w.expectPlacement("h1: j-0 j-1")
		w.refuses("either kept or destroyed")(w.StopJob(w.ctx, &pb.StopJobRequest{Name: "j", Force: true, KeepVms: true}))
		w.must(w.StopJob(w.ctx, &pb.StopJobRequest{Name: "j", Force: true}))
		settle()
		w.expectPlacement("h1:")
		w.expect("state", w.log.State().Jobs["j"].State, pb.JobState_JOB_STATE_STOPPED)
	})
}
