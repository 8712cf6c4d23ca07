//go:build faults

package faulttest

import (
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// TestFailover times the way from kill -9 of the leader until a client hears that the
// next one has committed a round. So that the round has migrations to commit, each
// leader runs only one, and a host is overloaded before each kill.
func TestFailover(t *testing.T) {
	const kills, medianLimit, worstLimit = 20, 2 * time.Second, 5 * time.Second
	c := startCluster(t, &pb.Settings{
		Mode: pb.Mode_MODE_FULL.Enum(), RoundInterval: durationpb.New(time.Hour), Smoothing: durationpb.New(time.Second),
		HoldTime: durationpb.New(0), Cooldown: durationpb.New(0), MaxMovesPerRound: proto.Uint32(1),
		Sharing: pb.Sharing_SHARING_EQUAL.Enum(), // so that a surge is probed at once
	})
	var times []time.Duration
	for range kills {
		c.overload()
		leader, term := c.awaitLeader()
		survivor := c.clients[(slices.Index(c.controllers, leader)+1)%len(c.clients)]
		killed := time.Now()
		leader.kill()
		var round *pb.Round
		c.await("a new leader's round", func() bool {
			overview := c.overview(survivor)
			round = overview.GetLastRound()
			return overview.GetTerm() > term && round != nil
		})
		times = append(times, time.Since(killed).Round(time.Millisecond))
		if !round.Committed || len(round.Moves) == 0 {
			t.Errorf("the new leader's first round committed no move: %s", round.Reason)
		}
		leader.start()
	}
	slices.Sort(times)
	median, worst := (times[kills/2-1]+times[kills/2])/2, times[kills-1]
	t.Logf("from kill -9 to a committed round: median %v, worst %v, of %v", median, worst, times)
	if median > medianLimit || worst > worstLimit {
		t.Errorf("the limits are %v and %v", medianLimit, worstLimit)
	}
}

// overload makes two guests of one host want all of it, and waits until that has been reported.
func (c *cluster) overload() {
	c.await("the last move to end", func() bool {
		overview := c.overview(c.clients[0])
		return overview.GetLastRound() != nil && len(overview.Migrations) == 0 && c.inOrder()
	})
	fullest := slices.MaxFunc(c.hosts, func(a, b *host) int { return len(a.xen.Guests()) - len(b.xen.Guests()) })
	for _, h := range c.hosts {
		for i, guest := range h.xen.Guests() {
			need := 0.05
			if h == fullest && i < 2 {
				need = hostCPU
			}
			must(c.t, h.xen.SetWorkload(guest.ID, sim.Steady(need)))
		}
	}
	c.await("the overload to be reported", func() bool {
		response, err := c.clients[0].ListVMs(c.t.Context(), &pb.ListVMsRequest{})
		needs := map[string]float64{}
		for _, vm := range response.GetVms() {
			needs[vm.Host] += vm.Report.GetSmoothedNeed()
		}
		return err == nil && !slices.ContainsFunc(c.hosts, func(h *host) bool {
			return h == fullest && needs[h.name] < 1.4*hostCPU || h != fullest && needs[h.name] > 0.5*hostCPU
		})
	})
}
