package metrics

import "github.com/vcsched/vcsched/internal/wire/gossip"

var (
	gossipMembers     = describe("gossip_members", "Living nodes that this one knows of, itself included.")
	gossipControllers = describe("gossip_controllers", "Living controllers that this node knows of.")
	gossipUnreachable = describe("gossip_unreachable_controllers", "Controllers that this node's reports reach only through peers.")
	gossipHealth      = describe("gossip_health_score", "0 while the node answers probes in time, rising to 7 as it lags.")
	gossipQueued      = describe("gossip_queued_bytes", "Reports that wait to be sent.")
	gossipBytes       = describe("gossip_bytes_total", "Gossip traffic, without IP, TCP and UDP headers.", "direction")
	gossipReports     = describe("gossip_reports_total", "Reports, by what this node did with them: sent, detoured, relayed, received, dropped or rejected.", "outcome")
)

// WatchGossip exports the health of the node's gossip.
func (n *Node) WatchGossip(latest func() gossip.Stats) {
	n.watch(func(s scrape) {
		stats := latest()
		s.gauge(gossipMembers, float64(stats.Members))
		s.gauge(gossipControllers, float64(stats.Controllers))
		s.gauge(gossipUnreachable, float64(stats.Unreachable))
		s.gauge(gossipHealth, float64(stats.HealthScore))
		s.gauge(gossipQueued, float64(stats.QueuedBytes))
		s.counter(gossipBytes, stats.BytesSent, "sent")
		s.counter(gossipBytes, stats.BytesReceived, "received")
		for label, count := range map[string]uint64{
			"sent": stats.Sent, "detoured": stats.Detoured, "relayed": stats.Relayed,
			"received": stats.Received, "dropped": stats.Dropped, "rejected": stats.Rejected,
		} {
			s.counter(gossipReports, count, label)
		}
	})
}
