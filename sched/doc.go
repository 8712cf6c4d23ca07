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
// The model and the MCB algorithms are those of Stillwell, Schanzenbach, Vivien
// and Casanova, "Resource Allocation using Virtual Clusters" (2009).
package sched
