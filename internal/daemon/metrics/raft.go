package metrics

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

var (
	raftLeader    = describe("raft_leader", "1 if this controller leads.")
	raftHasLeader = describe("raft_has_leader", "1 if this controller knows of a leader.")
	raftContact   = describe("raft_last_contact_seconds", "The time since this controller heard from a leader.")

	// raftNumbers is by the keys of raft.Raft.Stats.
	raftNumbers = map[string]*prometheus.Desc{
		"term":                describe("raft_term", "The Raft term, which rises with each election."),
		"num_peers":           describe("raft_peers", "The other voting controllers."),
		"commit_index":        describe("raft_commit_index", "The last entry of the log known to be committed."),
		"applied_index":       describe("raft_applied_index", "The last entry of the log that was applied."),
		"last_snapshot_index": describe("raft_snapshot_index", "The last entry of the log in a snapshot."),
	}
)

// WatchRaft exports the health of the controller's log, from raft.Raft.Stats.
func (c *Controller) WatchRaft(stats func() map[string]string, hasLeader func() bool) {
	c.watch(func(s scrape) {
		values := stats()
		s.flag(raftLeader, values["state"] == "Leader")
		s.flag(raftHasLeader, hasLeader())
		if silence, err := time.ParseDuration(values["last_contact"]); err == nil {
			s.gauge(raftContact, silence.Seconds())
		}
		for key, desc := range raftNumbers {
			if number, err := strconv.ParseUint(values[key], 10, 64); err == nil {
				s.gauge(desc, float64(number))
			}
		}
	})
}
