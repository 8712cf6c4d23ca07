// Package sched decides where VMs run and how much CPU each one gets.
//
// A VM's need is the CPU that it would use alone, and its yield is the CPU that
// it gets divided by its need. [Solve] maximises the lowest yield in a cluster,
// by placing new VMs and by live migrations that keep within a budget of bytes.
// [Evaluate] gives the yields of a placement as it is, [Share] divides the CPU
// of one host, and [Check] verifies a plan from any source. [PlaceRedundantly] places
// new VMs so that the cluster still has room for the VMs of hosts that fail.
// [Placers] adds algorithms of your own.
//
// The package does no I/O, reads no clock and keeps no state. Its functions do
// not change their arguments, and are safe to call from many goroutines.
//
// Every explanation is a [Reason]: a kind and values, beside the same in words.
//
// This package validates a problem, turns its names into indexes, and explains and
// checks the result. The planners are under internal: model and layout hold a
// problem and a plan in the making, pack makes a first placement, improve raises
// it, exact proves small ones, spare keeps N+k, and paper has the baselines.
//
// The model and the MCB algorithms are those of Stillwell, Schanzenbach, Vivien
// and Casanova, "Resource Allocation using Virtual Clusters" (2009).
//
// # Rules
//
//   - Pinned: never moves, whatever a drain or another rule wants. If its host is down
//     there is no placement.
//   - Cordoned host: takes no VMs. Its own may stay or leave.
//   - Draining host: takes no VMs, and its own leave.
//   - Allowed, avoid: the only hosts where a VM may run; hosts to which it may not move.
//   - Apart: members never share a host.
//   - Apart by zone: members never share a zone. A host without a zone is one of its own.
//   - Soft: the fewest pairs of members share a host, or a zone. It gives way to drains,
//     hard rules and new VMs, but not to yield, and is never listed as stuck.
//   - Prefer: a soft Allowed. A VM that is not where it prefers counts as one such pair.
//   - Together: members move as one, and only if the limits cover them all. A scattered
//     group is gathered first. Two VMs that are both together and apart are an error.
//   - VCPUs: a VM gets at most that many of its host's cores, so a slow host can lower its yield while it has CPU to spare.
//   - Memory: a host whose VMs pass its memory is treated as a broken rule.
//   - MinMemory: running VMs shrink only if that starts or drains more VMs than any plan
//     found at full sizes. Such a plan makes no moves for yield.
//
// # The search
//
// MCB (mcb1 to mcb8) is the paper's bin packing, with a binary search on the yield. With hosts of
// mixed sizes it measures VMs against the average host and fills the largest hosts first. On a
// running cluster it is incremental: each host that misses the yield sheds the fewest bytes that
// get it there (a knapsack), and only those VMs are packed.
//
// auto has these stages:
//
//  1. It places. New VMs go by MCB8 or to the lightest hosts, whichever does better, and
//     heavy hosts then trade VMs with light ones. If they barely fit, a search that may overfill
//     hosts on its way takes over. Running VMs make room as a last resort.
//  2. It obeys drains and mends broken rules, moving other VMs out of the way if needed.
//     If the limits cut a drain short, a knapsack picks the VMs that take the most bytes off,
//     and the others stay where they are through the later stages.
//  3. It raises the yield. From incremental MCB8, a search of moves and swaps aims at ever higher
//     yields. A host that stays above the target grows more urgent, and bytes grow dearer while
//     the plan is over budget. Each move has a time, so every state of the search has a safe
//     order. If it ends well below the bound, hosts with spare CPU evict light VMs to admit heavy
//     ones. Then it looks for the same yield in fewer bytes.
//  4. It balances. Each host, worst first, gets the exchange that gains most for its
//     bytes. Two full hosts swap VMs by parking one on a third, and that move is charged too.
//  5. It seeks a proof. For up to 20 movable VMs on 12 hosts, a branch and bound tries all
//     placements within a limit of work, and orders the moves with up to three parked VMs.
//  6. Where that proves nothing, it anneals. Each step sends one VM to a host
//     and up to five away from it. It places VMs and mends rules that need a chain of moves,
//     raises the yield, and then trims the bytes: twice the bytes must buy 0.4% more yield. Two
//     runs go side by side, on two cores. It takes up to 2,000 VMs, and beyond 40 hosts runs only
//     if a VM is left over or stuck, or the yield is under 80% of the bound.
//  7. It raises the average. On up to 40 hosts with no priorities, guarantees or classes, the
//     tasks of new jobs are placed so that slow hosts hold few jobs. This never lowers the minimum
//     yield.
//
// A problem that sets Noise, as the controller's rounds do, gets a cheaper descent by single moves
// in place of the stages from the third on, because an exact optimum of a forecast is not worth its
// migrations.
package sched
