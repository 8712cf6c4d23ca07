// Package gossip joins a node to its cluster's memberlist, and carries agents'
// reports to every controller.
//
// A report is too big for a datagram, and flooding cannot scale, so it goes to
// each controller over a lasting link, and through peers while that path
// fails. Reports may be lost, repeated or reordered. They are opaque here, and
// any holder of a key can pose as any member, so the caller must sign them.
//
// # How a report travels
//
// An agent sends each report to every controller, over a lasting TCP connection to its gossip
// port, sealed with the gossip key. Nothing is flooded, so an agent's traffic does not grow with the
// cluster. docs/measurements.md has the figures.
//
// If a send fails, or takes over half a second, the agent also hands the report to three peers
// picked at random. A peer that gets it through says so, and gets the next report alone. The
// direct path is still tried with each report, and is used again as soon as it works. A report
// passes through one peer at most. The time that it waits on the way is added to its age.
//
// # Limits
//
// A report has at most 1 MiB. A node queues at most 16 MiB, and 256 reports for each peer, and a newer
// report replaces one that waits. A connection has 2 s to open and 10 s for its first message. A report
// must be answered within 2 s, and 1 s more for each 128 KiB. A link may idle for a minute.
//
// # Failures and partitions
//
// Each node probes one other every second. One that does not answer is dropped from the pool, after a
// time that grows with the logarithm of the pool's size. An agent that cannot reach a controller, while
// its peers can, stays a member, and its reports go through them.
//
// When the network splits, each side drops the other, and agents report to the controllers on their
// side. About every 5 s, a node then contacts up to three of the controllers that it has lost, and a
// controller its lost agents too. One answer merges the pools. A node is looked for during 72 hours, and
// a seed for ever. A node that restarts at another address keeps announcing itself until the pool has
// given up the old one.
//
// The controller does not act on gossip's verdict. It freezes a host's VMs when that host's
// reports grow old.
package gossip
