package problemfile_test

import (
	"context"
	"log"
	"os"
	"strings"

	"github.com/vcsched/vcsched/research/problemfile"
	"github.com/vcsched/vcsched/sched"
)

// This reads a problem, solves it with an algorithm of its own, and writes the cluster that results.
func Example() {
	problem, err := problemfile.Read("cluster.yaml", strings.NewReader(`
hosts: [{name: h1, cpu: 2, memory: 8GiB}, {name: h2, cpu: 2, memory: 8GiB}]
vms:   [{name: web, cpu: 2, memory: 1GB, host: h1}, {name: db, cpu: 1.5, memory: 2GiB, host: h1}]`))
	if err != nil {
		log.Fatal(err)
	}
	own := sched.Placers{"deal": func(_ context.Context, p sched.Problem) (moves []sched.Move, _ error) {
		for i, vm := range p.VMs {
			moves = append(moves, sched.Move{VM: vm.Name, To: p.Hosts[i%len(p.Hosts)].Name})
		}
		return moves, nil
	}}
	plan, err := own.Solve(context.Background(), problem, "deal")
	if err != nil {
		log.Fatal(err)
	}
	for i, vm := range plan.VMs {
		problem.VMs[i].Host = vm.Host
	}
	if err := problemfile.Write(os.Stdout, problem); err != nil {
		log.Fatal(err)
	}
	// Output:
	// {
	//   "version": 1,
	//   "sharing": "protective",
	//   "hosts": [
	//     {"name": "h1", "cpu": 2, "memory": 8192},
	//     {"name": "h2", "cpu": 2, "memory": 8192}
	//   ],
	//   "vms": [
	//     {"name": "web", "cpu": 2, "memory": 953.67431640625, "host": "h1"},
	//     {"name": "db", "cpu": 1.5, "memory": 2048, "host": "h2"}
	//   ]
	// }
}
