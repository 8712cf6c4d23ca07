// Package fairshare is an agent's fast loop. Several times a second it measures
// its guests' needs, divides the host among them, and sets weights and caps.
//
// One goroutine does it all, in steps a period apart: list the domains (guest.go), sample
// their vCPUs (measure.go), divide each set of CPUs (divide.go), start the probes that are
// due (probe.go, way.go), and write the weights and caps that have changed (weigh.go, enforce.go). The
// inventory makes the slow reads, and others see only a published snapshot (report.go).
//
// Its words:
//
//   - A window is the ten or so periods from one division to the next.
//   - A set is a cpupool, or the part of one that some guests are pinned to. A crowd is a set that is short of CPU.
//   - A guest's plain share is what plain Xen would give it. Its standing (protect.go) says whether
//     it is left whole, held to that share by its weight, or shares the rest at one yield.
//   - A guest's allocation is its fair part. Its account holds what it has had too little or too
//     much, and its target is the allocation, swung so as to settle that.
//   - A probe frees one guest for a moment, to see its need. Under credit, its neighbours make way meanwhile.
//   - The operator's values are the cap and weight that a guest would have without us. The ledger keeps them on disk.
//
// # The host's capacity
//
// CPUs that dom0 is pinned to, and that no guest may use, are not counted. Otherwise dom0's mean
// use over 30 s is taken off, which charges its work for the guests' traffic to the host.
// network_cpu is the part of that use beyond what dom0 takes while the vifs are quiet. Traffic and
// links come from netlink, and dom0's memory from gopsutil.
//
// # The division
//
// The agent divides each cpupool, and each set of CPUs that guests are pinned to, with sched.Share.
// A plain share goes by the operator's weight times the guest's busy vCPUs, and includes what the
// others leave. A set is handed out in this order:
//
//  1. Guarantees.
//  2. The need of each auto guest that is within its plain share, and each service's plain share.
//  3. If there is a service, a fifth of its plain share for every guest, which keeps them alive.
//  4. The rest of the services' needs.
//  5. The plain share of each auto guest that may be queueing work, less what it gives up to
//     services and higher priorities.
//  6. What is left, at one yield, subject to priorities and the yields of jobs.
//
// A server that has fallen behind never rests, so it looks like any CPU-bound guest, and step 6 alone
// could keep it behind for ever. Hence step 5: a guest gets less than its plain share only once a probe
// has shown that it drops the work for which it has no CPU. If it had missed too little work for the probe
// to be sure, it is in doubt again once it has missed about 0.4 s more of each busy vCPU. Plans know of no
// queues, and leave step 5 out. Package monitor says how probes work, and when they come.
//
// # Standings
//
// A batch guest is always sharing, and a service always whole. An auto guest is judged in each window.
// The times here are for the default period of 25 ms, and scale with it.
//
//   - It is whole at first, and while it keeps within its plain share. Its weight is about 8,000, so
//     that it runs as soon as it wakes, and it is neither capped nor probed.
//   - It is surging once it has used 2 s' worth of its plain share more than that share allows, until
//     it has made up half of the excess. It is also surging while it needs more than its plain share and
//     has not rested for 1 s. It is weighted to get what step 5 gives it, and is not probed.
//   - It is sharing once it has needed more than its plain share for as long as its grace, and until its
//     need is within that share again.
//
// The 2 s stand for the queue that the guest would have had under plain Xen. Requests that arrive at random
// come and go within them, and a guest that only poses as a server gains nothing in the long run.
// A guest earns 5 s of grace for each second in which it is whole and resting, up to a minute. It starts
// with 10 s after a boot, a move or the start of its agent.
//
// Whole and surging guests are protected. The need of such a guest is its use over the last 2 s or so.
// While one is behind, its neighbours' probes may take only a tenth of the set. At other times a probe
// weighs no more than a whole guest.
//
// # Weights and caps
//
// A guest's weight follows its need while there is CPU to spare, and its share once there is not.
// Its cap depends on its case:
//
//	CPU to spare                    the operator's
//	contended                       1.5 times its share, and at least 10% if it is idle
//	contended under credit, owed    its vCPUs, so that it fills the gaps while others are parked
//	making way for a probe          0.1 times its share; those owed most keep their vCPUs while their needs fit
//	held exactly                    its share, and at least 1%
//
// A guest is held exactly under strict, as a task at its job's yield, or when contended beside an ignored VM.
//
// A protected guest is weighted by its standing. It keeps the operator's cap, unless only a cap can hold it
// to its share: a service at its limit, or a surging guest that has a guarantee or gives way to another.
// A service is at its limit while it takes all that steps 1 to 4 leave, wants more, and another guest is short.
//
// A guarantee does not depend on the estimate of the need. The cap never goes below it, and the weight is
// enough to take it from a probe and a whole guest at once. That weight would win more than the guest's
// share of the rest, so a guest that is not whole is then capped just above its share.
//
// Credit ignores the weights of guests that are pinned to less than 80% of a pool. There, room for a
// service or a guarantee is made by capping its neighbours at 80% of their shares.
//
// Dom0 and the driver, stub and xenstore domains get a weight of at least 8,000, and their caps never change.
// The operator's values hold in observe mode, for an ignored guest, and under a scheduler without caps. Nothing
// is written for a guest that is paused, dying, being built, or a copy under migration.
//
// Small changes are not written: under 8% when contended, 2% for an exact cap, and 40% with CPU to
// spare.
//
// # The operator's values
//
// They are on disk before the first write to a guest, and the cluster keeps them too. A guest that is moved
// by hand arrives with our values of that moment, so each weight that we write ends in a mark (ownership.go):
// 7 if the operator's values are Xen's defaults, and otherwise 3. The next agent knows by the mark that
// the values are not the operator's, and gets the true ones from the cluster.
package fairshare
