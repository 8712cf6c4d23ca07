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
// port, sealed with the gossip key. A controller of a release that takes no such links gets each
// over a connection of its own. Nothing is flooded, so an agent's traffic does not grow with the
// cluster. scale.md has the figures.
//
// If a send fails, or takes over half a second, the agent also hands the report to three peers
// picked at random. A peer that gets it through says so, and gets the next report alone. The
// direct path is still tried with each report, and is used again as soon as it works. A report
// passes through one peer at most. The time that it waits on the way is added to its age.
//
// Reports may be lost, repeated or reordered. Controllers keep the one with the highest sequence
// number.
//
//   - One report. Value: 1 MiB.
//   - Waiting to be sent, on one node. Value: 16 MiB, and 256 reports for each peer. A newer
//     report replaces a waiting one.
//   - Opening a connection, and its first message. Value: 2 s, and 10 s.
//   - The answer to a report. Value: 2 s, and 1 s more for each 128 KiB.
//   - An idle link. Value: 1 minute.
//
// # Failures and partitions
//
//   - A node crashes. What gossip does: each node probes one other every second. A suspect that
//     does not answer is dropped from the pool, after a time that grows with the logarithm of its
//     size.
//   - An agent cannot reach one controller, but its peers can. What gossip does: the agent stays a
//     member, and its reports go through peers. gossip_unreachable_controllers is above zero.
//   - The network splits. What gossip does: each side drops the other. Agents report to the
//     controllers on their side. A side without a Raft majority decides nothing.
//   - The split heals. What gossip does: About every 5 s, a node contacts up to three of the
//     controllers that it has lost, and a controller its lost agents too. One answer merges the
//     pools. A node is looked for during 72 hours, and a seed for ever.
//   - A node restarts at another address. What gossip does: it keeps announcing itself until the
//     pool has given up its old address.
//
// The controller does not act on gossip's verdict. It freezes a host's VMs when that host's
// reports grow old.
package gossip
