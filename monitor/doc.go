// Package monitor turns samples of a host into what its VMs need, and what the
// host has to give.
//
// An Estimator follows one VM. It sums samples of the vCPUs over a window, which gives the
// use, and from the blocked flag how long the VM rested. A VM that runs freely needs what it
// uses. One that is held back needs between that and what it would use with no waiting, and
// asks for a probe: a moment of freedom, in which it works off its backlog and then shows its
// need. A leap is a change of need that noise cannot explain. The package reads no clock and
// sets no cap; its caller does both.
//
// # Finding a need
//
// The agent reads each vCPU's CPU time and blocked flag at jittered intervals, and closes a window
// about every 250 ms. Xen does not set the flag on a vCPU that it holds back.
//
//   - Runs freely: its CPUs are under 90% full and it has no cap, or it uses under 60% of what it
//     is sure to get. Its need: its use. An HVM vCPU that waits for its device model looks like
//     one that waits for a CPU, and this tells them apart.
//   - Is protected, and rests now and then. Its need: its use, averaged over about 2 s.
//   - Is held back. Its need: between its use and use / (use + blocked share), for each vCPU. An
//     estimate outside these bounds is corrected at once. A probe finds the value.
//   - Is held back and cannot be probed: in observe mode, protected, ignored, or under a scheduler
//     without caps. Its need: a guess, which leans to the upper bound as far as it never rests. It
//     has a low confidence.
//   - Has a stated need (vcsched vm set NAME --need 1.5). Its need: that. It is never probed.
//
// A need is never more than the VM's online vCPUs, the CPUs that it is pinned to, or the
// operator's cap.
//
// # Probes
//
// A probe lifts one VM's cap and raises its weight. The VM first works off its backlog. From the
// first sample in which it rests, its use over about 200 ms is its need. Up to three probes in a
// row end after half of that, if they agree with the estimate. One that has not rested after 250
// ms counts as CPU-bound.
//
//   - A VM that is held back is probed 1 s after its last probe, or 0.55 s if its need has leapt
//     in the last 20 s, or 3 s if it is CPU-bound and cannot be given a CPU to itself. Probes take
//     turns: together they are given at most three quarters of a set of CPUs, or one VM at a time.
//   - Probes back off while they agree, unless the need has leapt twice in 3 minutes. After three
//     that find a VM CPU-bound the gap is 2 minutes, or until it is seen to rest. For another it
//     grows after 2 minutes of agreement, to 20 s.
//   - A VM that has been seen to queue work gets the time that its backlog should take. A
//     CPU-bound VM gets a probe of up to 5 s now and then, in case it is only behind, but only
//     while some neighbour gets less than under plain Xen. Such long probes come at gaps that
//     double from 20 s to 640 s while they fail.
//   - Probes are repaid. Each VM has an account of what it got against its allocation. Its share
//     falls by up to 60%, or rises by up to 120%, until the account is settled, and its next probe
//     waits for that, within a limit.
//   - Credit does not weigh guests that are pinned to part of a pool. Some neighbours' caps dip
//     during a probe, and more of them the longer the probed VM goes without a rest.
//   - While dom0 is too busy to sample on time, probes are rarer and no neighbour's cap dips.
package monitor
