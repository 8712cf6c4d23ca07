package gossip

import "sync/atomic"

// Stats is a node's health, and its traffic since it started.
type Stats struct {
	// Members and Controllers count the living, this node included.
	Members, Controllers int
	// Unreachable counts the controllers to which reports go through peers.
	Unreachable int
	// HealthScore is 0 when the node answers probes in time, and rises to 7 as it lags.
	HealthScore int
	QueuedBytes int

	// BytesSent and BytesReceived count membership and reports, without IP, TCP and UDP headers.
	BytesSent, BytesReceived uint64
	// Sent counts this node's reports that went straight to a controller, and Detoured those handed to a peer.
	Sent, Detoured uint64
	// Relayed counts other nodes' reports that were passed on.
	Relayed uint64
	// Received counts the reports given to OnReport.
	Received uint64
	// Dropped counts sends that failed, found the queue full, or gave way to a newer report.
	Dropped uint64
	// Rejected counts messages that were malformed or misaddressed.
	Rejected uint64
}

type counters struct {
	bytesSent, bytesReceived                            atomic.Uint64
	sent, detoured, relayed, received, failed, rejected atomic.Uint64
}

// Stats is cheap at any cluster size.
func (n *Node) Stats() Stats {
	c := &n.counters
	queued, dropped := n.outbox.load()
	stats := Stats{
		Members: n.roster.size(), HealthScore: n.list.GetHealthScore(), QueuedBytes: queued,
		BytesSent: c.bytesSent.Load(), BytesReceived: c.bytesReceived.Load(),
		Sent: c.sent.Load(), Detoured: c.detoured.Load(), Relayed: c.relayed.Load(), Received: c.received.Load(),
		Dropped: dropped + c.failed.Load(), Rejected: c.rejected.Load(),
	}
	for _, controller := range n.roster.controllers() {
		stats.Controllers++
		if n.routes.broken(controller.Name) {
			stats.Unreachable++
		}
	}
	return stats
}
