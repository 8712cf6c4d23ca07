package controller_test

import (
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestAVMWithAllItsVCPUsBusyLeavesASlowHostOnlyForSpareCPU(t *testing.T) {
	for othersNeed, want := range map[float64]string{1: "fast: busy other; slow:", 3.5: "fast: other; slow: busy"} {
		inWorld(t, hasty+"mode=full", func(w *world) {
			slow, fast := w.addHost("slow", 4, "busy"), w.addHost("fast", 4, "other")
			w.do(func() {
				busy, other := slow.VMs[0], fast.VMs[0]
				busy.Vcpus, busy.Need, busy.SmoothedNeed = 2, 1, 1
				other.Vcpus, other.Need, other.SmoothedNeed = 4, othersNeed, othersNeed
			})
			settle()
			w.must(w.UpdateHost(w.ctx, &pb.UpdateHostRequest{Host: "slow", Speed: new(0.5)}))
			time.Sleep(5 * time.Minute)
			w.expectPlacement(want)
		})
	}
}
