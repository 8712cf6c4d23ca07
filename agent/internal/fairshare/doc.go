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
//   - CPU to spare. Weight: in proportion to the need. Cap: the operator's.
//   - Contended. Weight: in proportion to the share. Cap: 1.5 times the share; at least 10% for an
//     idle guest.
//   - Contended under credit, and owed CPU. Weight: the same. Cap: its vCPUs, so that it fills the
//     gaps while others are parked.
//   - Making way for a probe. Weight: the same. Cap: its vCPUs for those that are owed most, while
//     their needs fit; 0.1 times the share for the rest.
//   - strict, a task held to its job's yield, or contended beside an ignored VM. Weight: the same.
//     Cap: the share itself, at least 1%.
//   - Protected. Weight: by its standing. Cap: the operator's, unless only a cap can hold it to its
//     share: a service at its limit, or a surging guest that has a guarantee or gives way to another.
//   - Dom0, and driver, stub and xenstore domains. Weight: at least 8,000. Cap: never changed.
//   - observe mode, ignored, or a scheduler without caps. Weight: the operator's. Cap: the
//     operator's.
//   - Paused, dying, being built, or a copy under migration. Both stay as they are.
//
// Small changes are not written: under 8% when contended, 2% for an exact cap, and 40% with CPU to
// spare.
package fairshare
