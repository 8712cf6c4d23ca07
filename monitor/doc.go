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
// A VM runs freely if its CPUs are under 90% full and it has no cap, or if it uses under 60% of what it is
// sure to get. It then needs what it uses. This test is needed because an HVM vCPU that waits for its device
// model looks like one that waits for a CPU. A protected VM that rests now and then also needs what it uses,
// averaged over about 2 s.
//
// Each vCPU of a VM that is held back needs between its use and use / (use + blocked share). An estimate
// outside these bounds is corrected at once, and a probe finds the value. No probe is possible in observe
// mode, for a protected or ignored VM, or under a scheduler without caps. The need is then a guess of low
// confidence, which leans to the upper bound as far as the VM never rests.
//
// A VM whose need the operator has stated is never probed.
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
