// Package monitor turns samples of a host into what its VMs need, and what the
// host has to give.
//
// An Estimator follows one VM. Its caller reads each vCPU's CPU time and blocked flag at jittered intervals,
// and closes a window about every 250 ms. Xen does not set the flag on a vCPU that it holds back.
// The package reads no clock and sets no cap.
//
// # Finding a need
//
// A VM that runs freely needs what it uses. So does one that uses under 60% of what it is sure to get. That
// test is needed because an HVM vCPU that waits for its device model looks like one that waits for a CPU.
// A whole VM that rests now and then needs what it uses too, averaged over about 2 s.
//
// Each vCPU of a VM that is held back needs between its use and use / (use + blocked share). A probe finds the
// value: the caller lets the VM run freely for 300 ms, and its use meanwhile is a reading of its need. A vCPU that
// does not rest in several probes is CPU-bound. Readings that agree are averaged. One that noise cannot explain is
// a leap, and replaces them.
//
// No probe is possible in observe mode, for a whole or ignored VM, or under a scheduler without caps. The need
// is then a guess of low confidence, which leans to the upper bound as far as the VM never rests.
//
// A need is never more than the VM's online vCPUs, the CPUs that it is pinned to, or the operator's cap.
package monitor
