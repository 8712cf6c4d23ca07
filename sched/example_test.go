package sched_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/vcsched/vcsched/sched"
)

const GiB = 1 << 30

func ExampleSolve() {
	problem := sched.Problem{
		Hosts: []sched.Host{
			{Name: "h1", CPU: 4, Memory: 32 * GiB},
			{Name: "h2", CPU: 4, Memory: 32 * GiB},
		},
		VMs: []sched.VM{
			{Name: "db", Need: 3, Memory: 16 * GiB, Host: "h1"},
			{Name: "web", Need: 3, Memory: 4 * GiB, Host: "h1"},
			{Name: "mail", Need: 2, Memory: 2 * GiB, Host: "h1", Pinned: true},
		},
		Budget: new(sched.Bytes(8 * GiB)),
	}
	plan, err := sched.Solve(context.Background(), problem, sched.Auto)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(plan.Reason)
	for _, m := range plan.Migrations {
		fmt.Printf("%s to %s: %s\n", m.VM, m.To, m.Reason)
	}
	// Output:
	// 1 move (4GiB): the minimum yield goes from 0.50 to 0.80
	// web to h2: relieves h1, whose lowest yield goes from 0.50 to 0.80
}

// With a budget of zero, Solve answers whether new VMs fit as the cluster stands.
func ExampleSolve_admission() {
	problem := sched.Problem{
		Hosts: []sched.Host{{Name: "h1", CPU: 4, Memory: 16 * GiB}},
		VMs: []sched.VM{
			{Name: "db", Need: 2, Memory: 12 * GiB, Host: "h1"},
			{Name: "batch", Need: 1, Memory: 6 * GiB},
		},
		Budget: new(sched.Bytes(0)),
	}
	_, err := sched.Solve(context.Background(), problem, sched.Auto)
	if refusal, ok := errors.AsType[*sched.NoPlacementError](err); ok {
		fmt.Println(refusal.Reason)
	}
	// Output:
	// batch does not fit: it needs 6GiB of memory and h1, with the most free, has 4GiB free, 2GiB short
}

// The tasks of a job run level, so the slow task frees CPU on the other host.
func ExampleEvaluate() {
	plan, err := sched.Evaluate(sched.Problem{
		Hosts: []sched.Host{{Name: "h1", CPU: 1, Memory: GiB}, {Name: "h2", CPU: 3, Memory: GiB}},
		VMs: []sched.VM{
			{Name: "mpi0", Need: 2, Host: "h1", Job: "mpi"},
			{Name: "mpi1", Need: 2, Host: "h2", Job: "mpi"},
			{Name: "web", Need: 2, Host: "h2"},
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, vm := range plan.VMs {
		fmt.Printf("%s %.2f\n", vm.Name, vm.Yield)
	}
	// Output:
	// mpi0 0.50
	// mpi1 0.50
	// web 1.00
}

func ExampleShare() {
	fmt.Println(sched.Share(4, []sched.Claim{
		{Need: 2},
		{Need: 2, Priority: 2},
		{Need: 4, Limit: 0.75},
		{Need: 2, Guarantee: 1.75},
	}))
	// Output: [0.5 1 0.75 1.75]
}
