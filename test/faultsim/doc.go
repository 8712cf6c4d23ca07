// Package faultsim holds no code but its tests: a seeded simulation that runs the real
// agents, controllers and Raft log on simulated hosts, in simulated time, under faults.
// docs/failures.md lists the guarantees that it checks.
//
// A seed fixes the cluster, the schedule of faults and commands, every chance on the network,
// Raft's timers and the UUIDs. A plain go test still leaves the order of selects, of maps and of
// timers that fire together to chance, so its first failure prints its story. The script exact
// takes that chance out of Go's runtime, and there a seed tells the same story every time, alone or after others:
//
//	test/faultsim/exact -run TestSeeds -first 1234 -seeds 1 -story -v
//
// make test and make test-seeds use that script.
//
// # The judge
//
// The judge sees what is true of the hosts, what the operator has asked for, and the alerts. It
// never reads the log, so nothing that vcsched records can excuse a fault. What the leader shows is
// held to the truth too, and can only add to what is owed.
//
// Safety is checked before and after each act of a toolstack. Every running guest then reads
// back its last write and writes again, through its host's write-back cache. Progress is checked once the faults
// have stopped: a restartable VM runs or an alert names it, a guest that could leave a draining
// host does, a hard rule holds or an alert names it, and no migration or job is left half done.
//
// The cluster has its shipped settings, in full mode. Only the seeds with standby change any, to
// reach it within minutes.
//
// # What a seed does
//
// Each seed runs three real controllers with their Raft log, and real agents on three or four
// simulated hosts. One seed in four is a trial, in which a single thing goes wrong at a
// chosen moment. The others have a storm of two and a half minutes:
//
//   - Crashes, clean stops, power cuts, lost records, full disks, a hung or failing xl, and jumps
//     of the hosts' clocks.
//   - Two-way and one-way partitions, and messages that are lost, repeated, or up to 30 s late.
//   - Any of those, or the death of xl, at each of 11 steps of xl migrate and as an agent hears of
//     each phase.
//   - Meanwhile an operator migrates, cancels, drains, adds rules, runs jobs and confirms hosts
//     down, a fence command runs and sometimes fails, and people use xl by hand.
//   - In a third of the seeds, hosts reboot with no drain and xendomains saves, restores and
//     starts their guests. There are zombies, a guest of OpenStack's, a xenstore domain, slow reboots,
//     a kernel that one host lacks, and jobs that reach a guest's disk through a link.
//   - In some, half the guests and jobs are libvirt's, and a few guests are on DRBD. libvirt stops, DRBD
//     loses its link, and hosts are cut off from everything. Each guest must end with one definition and
//     one primary, no mirror may split, and no write that DRBD completed is lost, even with its host.
//   - In some, the hosts are fuller and guests may shrink. Some of those lie about their use,
//     give nothing up, stop reporting, or have populate-on-demand pages.
//   - In some, vcsched and the operator put hosts in standby and wake them as the load swings,
//     and fence them, through shutdowns and BMCs that fail or lose their answers.
//   - In some, the operator applies a policy file, and creates, stops, starts, reboots and deletes VMs.
//     Drains shut some of those down. Each must end as it was last asked, or the operator is shown why not.
//   - In some, the guests are so large that a few moves spend the budget.
//
// After the storm has passed, if N+1 holds, a host loses its power for good, and all its
// restartable VMs must run again.
//
// # Planted bugs
//
// Six bugs are planted, and the test fails unless the judge sees the harm of each; bugs_test.go lists them.
package faultsim
