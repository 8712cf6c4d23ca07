// Package ties says what binds a guest to its host, and so where else it may run. Moves,
// restarts, jobs and N+1 all ask here, and hand the answers to the planner.
//
// A guest is fixed if it may not move at all: another toolstack owns it, its host would start
// it again, it uses a device or a disk of that host, or it has a tie that its operator has not lifted.
// A host is barred to a guest that needs something it lacks, like a bridge or a kernel. A guest's
// home is the host where it last ran.
//
// A move is judged by the facts of the running guest, and a start by those of its definition, with what
// its home found while it ran.
//
// # Disks
//
// No start may give a disk a second writer, so the Index records the disks of every guest, whoever
// started it. A disk is known by its name, in the one spelling that docs/moving.md lists, and by the
// marks that its host has found behind that name. Only a host can see through a link, so each guest
// is built paused, and runs only if what its disks lead to is free.
//
// An alert comes with the first reports that show two running guests with one UUID or one name, or
// writing one disk. Disks of one name on two hosts count as one there only if they are shared or
// have a mark in common.
package ties
