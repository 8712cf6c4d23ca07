// Package model is a problem as the planners see it: indexes and numbers, with no names.
//
// A [Cluster] holds hosts, VMs and jobs, and divides CPU for a given placement.
// A [Model] adds what a search needs. Neither changes once it is built.
//
// # Words
//
//   - An item is what a planner moves: one VM, or those VMs of a together group
//     that start on one host. A new item starts [Nowhere].
//   - Rivals are items that a rule keeps apart.
//   - A host's level is the yield that it gives a VM of priority 1 with no
//     guarantee. Planners raise the lowest level. In a plain model, which has no
//     priorities or guarantees, the level is the yield.
//   - An item's weight is its CPU at a level, divided by that level, and a host's
//     load is the sum of its items' weights. A host reaches a level if its load is
//     at most its CPU divided by the level, which makes the search a bin packing.
//   - A host throttles a VM whose vCPUs, at its speed, cannot do all that the VM needs.
//     An item's pace on a host is the highest level that its vCPUs allow there.
//   - A host's class level also counts what classes are owed, and the paces of fixed items. The packing stages
//     leave that out, and the later ones refine their result by it.
package model
