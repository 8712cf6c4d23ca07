package controller_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func (w *world) capacity(request *pb.GetCapacityRequest) *pb.GetCapacityResponse {
	w.t.Helper()
	response, err := w.controller.CapacityAPI().GetCapacity(w.ctx, request)
	w.must(nil, err)
	return response
}

func TestTheVMsThatCapacityCountsAreAdmittedAndOneMoreIsNot(t *testing.T) {
	total := uint32(0)
	for seed := range 5 {
		r := rand.New(rand.NewPCG(uint64(seed), 0))
		settings := fmt.Sprintf("n_plus_one=%t spare_hosts=%d yield_floor=%v", r.IntN(4) > 0, 1+r.IntN(2), 0.5*float64(r.IntN(3)/2))
		inWorld(t, settings, func(w *world) {
			for h := range 4 + r.IntN(4) {
				var vms []string
				for n := range r.IntN(4) {
					vms = append(vms, fmt.Sprintf("v%d-%d:%d", h, n, 1+r.IntN(7)))
				}
				w.addSized(fmt.Sprint("h", h), int64(32+16*r.IntN(3)), vms...)
			}
			settle()
			memory := 3 + r.IntN(10)
			answer := w.capacity(&pb.GetCapacityRequest{Memory: int64(memory) * gib, Vcpus: 2})
			submit := func(tasks uint32) error {
				_, err := w.SubmitJob(w.ctx, &pb.SubmitJobRequest{Name: "more", NoQueue: true, Tasks: tasks, Config: fmt.Sprintf("name = 'x'\nmemory = %d\nvcpus = 2\n", memory<<10)})
				return err
			}
			if submit(answer.Fit+1) == nil {
				t.Fatalf("seed %d: one more than %v is admitted", seed, answer)
			}
			if total += answer.Fit; answer.Fit > 0 {
				w.must(nil, submit(answer.Fit))
				settle()
				w.expect("the tasks that run", len(w.controller.View().VMs()) >= int(answer.Fit), true)
				w.expect("what fits then", w.capacity(&pb.GetCapacityRequest{Memory: int64(memory) * gib, Vcpus: 2}).Fit, 0)
			}
		})
	}
	t.Logf("%d VMs were counted and admitted", total)
}

func TestCapacityKeepsTheRulesOfAVMThatTheNewOnesAreLike(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addSized("h1", 32, "db1:4")
		w.addSized("h2", 32, "db2:4")
		w.addSized("h3", 32)
		settle()
		w.must(w.rule("apart db db1 db2"))
		answer := w.capacity(&pb.GetCapacityRequest{Like: "db1"})
		w.expect("the answer", fmt.Sprintf("%d %s %d", answer.Fit, answer.Limit, answer.WhatIfs[0].Fit), "1 rules 2")
		w.refuses("give the memory")(w.controller.CapacityAPI().GetCapacity(w.ctx, &pb.GetCapacityRequest{}))
	})
}

func TestSpareHostsKeepsRoomForSeveralFailures(t *testing.T) {
	inWorld(t, "spare_hosts=2", func(w *world) {
		w.addSized("h1", 16, "a:6")
		w.addSized("h2", 16, "b:6")
		w.addSized("h3", 16, "c:6")
		settle()
		w.expectWords(w.overview().Redundancy, "if h1 with h2 fails")
		w.addSized("h4", 16)
		settle()
		w.expectWords(w.overview().Redundancy, "the VMs of any 2 hosts could be restarted")
		w.set("spare_hosts=4")
		settle()
		w.expectWords(w.overview().Redundancy, "none is left")
	})
}
