// Command scalebench measures vcsched at scale, on loopback, and fails if a target is missed.
//
// It has three parts: real agents on simulated hosts, real controller processes under a
// scripted fleet, and a soak, which churns a small cluster and watches what it holds on to.
//
// # Controllers under reports
//
// Three controller processes run with Raft on disk, gossip and mutual TLS. A fourth plays the
// hosts, of 20 VMs each. Each host signs a report every 2 s, takes directives on a port of its
// own, and migrates in no time. Ten hosts share one gossip member. Rounds are 5 s apart. In the
// quiet window every host is equally overloaded, so rounds search and find nothing. In the busy
// window two more hosts are overloaded for each round. Each window here was 20 s, or four rounds.
//
// # What would give way first
//
// This is reasoning from the 1,000-host figures, taken as linear, and not measurement.
//
//  1. The leader's picture. It is built afresh from all reports, several times a second. A round
//     would pass 1 s, and the leader would hold 3 GB. Rounds would have to be incremental, or the
//     cluster split into cells.
//  2. Taking in reports. Every controller gets 5,000 a second, each with a signature to check,
//     over 10,000 open connections. That is 1.4 cores and 15 MB/s, on followers too. Longer report
//     intervals, or reports of changes only, would cut it.
//  3. A cold start. All agents join through three controllers, each join exchanges the whole
//     membership, and memberlist serves 128 such exchanges at a time. A new leader also opens a
//     TLS connection to every host at once.
//
// The Raft log is not among them: it records decisions, which the limits on migrations bound.
package main
