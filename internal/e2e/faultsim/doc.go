// Package faultsim holds no code but its tests: a seeded simulation that runs the real
// agents, controllers and Raft log on simulated hosts, in simulated time, under faults.
// docs/failures.md lists the faults and the invariants.
//
// A seed fixes the cluster and the schedule of faults and commands. It does not fix
// Raft's timers or the order in which goroutines run, so repeat a seed to see a failure again:
//
//	go test ./internal/e2e/faultsim -run Seeds -first 1234 -seeds 1 -count 50 -story
package faultsim
