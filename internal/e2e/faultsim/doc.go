// Package faultsim holds no code but its tests: a seeded simulation that runs the real
// agents, controllers and Raft log on simulated hosts, in simulated time, under faults.
// docs/failures.md lists the faults and the invariants.
//
// A seed fixes the cluster, the schedule of faults and commands, every chance on the network,
// Raft's timers and the UUIDs. It does not fix the order of goroutines that wake at one instant,
// so runs of one seed can part ways. The first failure therefore prints its story. To see one again:
//
//	go test ./internal/e2e/faultsim -run Seeds -first 1234 -seeds 1 -count 20 -cpu 1
package faultsim
