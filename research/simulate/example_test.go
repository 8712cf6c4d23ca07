package simulate_test

import (
	"context"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/vcsched/vcsched/research/simulate"
	"github.com/vcsched/vcsched/research/trace"
	"github.com/vcsched/vcsched/sched"
)

// deal is an algorithm: it gives the VMs out to the hosts in turn.
func deal(_ context.Context, p sched.Problem) (moves []sched.Move, _ error) {
	for i, vm := range p.VMs {
		if !vm.Pinned {
			moves = append(moves, sched.Move{VM: vm.Name, To: p.Hosts[i%len(p.Hosts)].Name})
		}
	}
	return moves, nil
}

// hourly makes a policy, which also decides when to move: it deals once an hour.
func hourly() simulate.Policy {
	next := time.Hour
	return func(ctx context.Context, now time.Duration, p sched.Problem) ([]sched.Move, error) {
		if now < next {
			return nil, nil
		}
		next += time.Hour
		return deal(ctx, p)
	}
}

// This replays two busy VMs that start on one host, under an algorithm and a policy of its own, and two of vcsched's.
func Example() {
	usage := "time,vm,cpu,memory\n"
	for minute := 0; minute <= 120; minute += 5 {
		usage += fmt.Sprintf("%[1]dm,web,1,1024\n%[1]dm,db,0.8,1024\n", minute)
	}
	t, err := trace.Read("usage.csv", strings.NewReader(usage), trace.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer t.Close()
	study, err := simulate.Run(context.Background(), t, simulate.Request{
		Model: simulate.DefaultModel(), Hosts: []int{2}, HostCPU: []float64{1}, Starts: map[string]int{"web": 0, "db": 0},
		OwnAlgorithms: sched.Placers{"deal": deal},
		OwnPolicies:   map[string]func() simulate.Policy{"hourly": hourly},
		Policies:      []string{"xen", "mcb8", "deal", "hourly"},
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, run := range study.Runs {
		fmt.Printf("%s: yield %.2f, moves %d\n", run.Policy, run.MeanMinYield, run.Migrations)
	}
	// Output:
	// xen: yield 0.50, moves 0
	// mcb8: yield 0.98, moves 1
	// deal: yield 0.98, moves 1
	// hourly: yield 0.80, moves 1
}
