// Package steer decides how a host is shared. A step takes samples and the time, and returns a weight and a cap
// for each guest. It does no I/O and reads no clock, so a recorded host can be replayed.
//
// Every number that has been tuned is in tuning.go. The times here are for the default period of 25 ms.
//
// # A step
//
//  1. Samples go to each guest's estimator. About every 250 ms a window closes, and gives new needs (measure.go).
//  2. Each set of CPUs is divided into allocations, with sched.Share (divide.go). A set is a cpupool, or the part
//     of one that some guests are pinned to. A set that is short of CPU is a crowd.
//  3. Each guest's account books what it really got against its allocation (accounts.go). Its target is the
//     allocation, swung so as to settle that. That corrects for Xen's run queues, rate limit and slices alike. While CPU
//     is idle, the weights of all who share rise.
//  4. The probes that are due begin, and their neighbours' weights fall meanwhile (probes.go, way.go).
//  5. Each guest has one role, and one function turns that into a weight and a cap (setting.go).
//
// # Whole or sharing
//
// A guest's plain share is what plain Xen would give it. A guest that asks for no more is left whole: it has a high
// weight and no cap, and is never probed. Its lead is the queue that it would have under plain Xen (whole.go). When
// that passes about a second's worth, the guest shares, until it has made up half. A service is always whole, and a
// batch guest never is.
//
// A server that has fallen behind never rests, so it looks like any CPU-bound guest. To hold it to one yield with
// the others could keep it behind for ever. So a guest gets less than its plain share only while its probes show
// that it drops the work for which it has no CPU. Plans know of no queues, and leave this out.
//
// # Weights and caps
//
//	Role       Weight of each vCPU            Cap
//	Whole      8,000                          none, but for a service at its limit
//	Sharing    4,000 for a core of target     1.5 times its allocation, rising or falling with its account
//	Probed     up to 8,000                    its vCPUs, or what services and guarantees leave
//	GivingWay  as for Sharing                 0.8 times its target
//
// Weights do the sharing, since they leave no CPU idle. A cap is for a guest that its weight cannot hold, as one
// with a run queue to itself. Under credit any cap can leave CPU idle, so only a guest that is deep in debt gets one.
// A cap is exact under strict, for a task at its job's yield, and in a crowd that has an ignored guest.
//
// Credit ignores the weights of guests that are pinned to less than 80% of a pool. Only there do guests give way,
// to a service or a guarantee.
//
// A guarantee does not depend on the estimate of the need. The cap never goes below it, and the weight is
// enough to take it from a probe and a whole guest at once.
//
// # Probes
//
// A sharing guest does not show its need, so it runs freely for 0.3 s about every second, and repays that.
// Probes are rarer where they would take over 60% of its allocation. After a minute they come every 10 s, or
// every minute for a CPU-bound guest, unless the need has leapt in the last three minutes.
//
// # The host's capacity
//
// CPUs that dom0 is pinned to, and that no guest may use, are not counted. Otherwise dom0's mean use over 30 s is
// taken off, which charges its work for the guests' traffic to the host. A host is divided in CPU time as Xen counts
// it, but the planner is told of a second thread as a quarter of a core.
package steer
