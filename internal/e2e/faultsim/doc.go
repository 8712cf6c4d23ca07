// Package faultsim holds no code but its tests: a seeded simulation that runs the real
// agents, controllers and Raft log on simulated hosts, in simulated time, under faults.
// docs/failures.md lists the guarantees that it checks.
//
// A seed fixes the cluster, the schedule of faults and commands, every chance on the network,
// Raft's timers and the UUIDs. It does not fix the order of goroutines that wake at one instant,
// so runs of one seed can part ways. The first failure therefore prints its story. To see one again:
//
//	go test ./internal/e2e/faultsim -run Seeds -first 1234 -seeds 1 -count 20 -cpu 1
//
// # What a seed does
//
// Each seed runs three real controllers with their Raft log, and real agents on three or four
// simulated hosts, through two simulated minutes of faults:
//
//   - Crashes, clean stops, power cuts, lost records, full disks, a hung or failing xl, and jumps
//     of the hosts' clocks.
//   - Two-way and one-way partitions, and messages that are lost, repeated, or up to 30 s late.
//   - Any of those, or the death of xl, at each of 11 steps of xl migrate and as an agent hears of
//     each phase.
//   - Meanwhile an operator migrates, cancels, drains, adds rules, runs jobs and confirms hosts
//     down, a fence command runs and sometimes fails, and people use xl by hand.
//   - In a third of the seeds, hosts reboot with no drain and xendomains saves, restores and
//     starts their guests. There are zombies, a guest of libvirt, a xenstore domain, slow reboots,
//     a kernel that one host lacks, and jobs that reach a guest's disk through a link.
//   - In a quarter, the hosts are fuller and guests may shrink. Some of those lie about their use,
//     give nothing up, stop reporting, or have populate-on-demand pages.
//   - In a fifth, vcsched and the operator put hosts in standby and wake them as the load swings,
//     and fence them, through shutdowns and BMCs that fail or lose their answers.
//
// The guarantees are checked against the truth of the hosts, before and after each act of a
// toolstack. Then the faults stop. Within ten simulated minutes no migration or order may be open,
// every copy must be running, and each job, drain and restart must be done or have a reason to
// wait. Last, if N+1 holds, a host loses its power for good, and all its restartable VMs must run
// again. Throughout, no move or restart may set out against a hard rule.
//
// Five bugs are planted by rewriting messages, and the test fails unless it sees the harm of each:
//
//   - No term check. Caught as: an order runs twice.
//   - No reservation. Caught as: a host is promised more memory than it has.
//   - A blind resume. Caught as: Two copies run.
//   - A blind restore by xendomains. Caught as: Two copies run.
//   - Links are not followed. Caught as: a disk has two writers.
package faultsim
