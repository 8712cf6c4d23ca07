// Package sched decides where VMs run and how much CPU each one gets.
//
// A VM's need is the CPU that it would use alone, and its yield is the CPU that
// it gets divided by its need. [Solve] maximises the lowest yield in a cluster,
// by placing new VMs and by live migrations that keep within a budget of bytes.
// [Evaluate] gives the yields of a placement as it is, [Share] divides the CPU
// of one host, and [Check] verifies a plan from any source.
//
// The package does no I/O, reads no clock and keeps no state. Its functions do
// not change their arguments, and are safe to call from many goroutines.
//
// Every explanation is a [Reason]: a kind and values, beside the same in words.
//
// This package validates a problem, turns its names into indexes, and explains and
// checks the result. The planners are under internal: model and layout hold a
// problem and a plan in the making, pack makes a first placement, improve raises
// it, exact proves small ones, and paper has the baselines.
//
// The model and the MCB algorithms are those of Stillwell, Schanzenbach, Vivien
// and Casanova, "Resource Allocation using Virtual Clusters" (2009).
package sched
