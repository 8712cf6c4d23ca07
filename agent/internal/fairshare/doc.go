// Package fairshare is an agent's fast loop. Several times a second it measures
// its guests' needs, divides the host among them, and sets weights and caps.
// docs/sharing.md explains the division.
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
// # Weights and caps
//
// The agent divides each cpupool, and each set of CPUs that guests are pinned to, with
// sched.Share. Guests that are not protected have one yield, subject to priorities, guarantees and
// the yields of jobs.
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
//
// Dom0 and the driver, stub and xenstore domains get a weight of at least 8,000, and their caps never change.
// The operator's values hold in observe mode, for an ignored guest, and under a scheduler without caps. Nothing
// is written for a guest that is paused, dying, being built, or a copy under migration.
//
// Small changes are not written: under 8% when contended, 2% for an exact cap, and 40% with CPU to
// spare.
package fairshare
