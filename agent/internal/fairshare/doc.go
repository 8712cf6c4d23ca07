// Package fairshare is an agent's fast loop. Several times a second it measures
// its guests' needs, divides the host among them, and sets weights and caps.
//
// Package steer makes every decision, and says how. This package does the rest, on one goroutine and in
// steps about a period apart: it lists the domains (guest.go), samples their vCPUs (step.go), and writes
// the weights and caps that have changed enough (wanted.go, enforce.go). The inventory makes the slow
// reads, and others see only a published snapshot (report.go).
//
// Dom0 and the driver, stub and xenstore domains get a weight of at least 8,000, and their caps never change.
// Nothing is written for a guest that is paused, dying, being built, or a copy under migration.
//
// # The operator's values
//
// They are the cap and weight that a guest would have without us. They hold in observe mode, for an ignored
// guest, and under a scheduler without caps.
//
// They are on disk before the first write to a guest (ledger.go), and the cluster keeps them too. A guest that is moved
// by hand arrives with our values of that moment, so each weight that we write ends in a mark (ownership.go):
// 7 if the operator's values are Xen's defaults, and otherwise 3. The next agent knows by the mark that
// the values are not the operator's, and gets the true ones from the cluster.
package fairshare
