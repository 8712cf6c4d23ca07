//go:build faults

package faulttest

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl/sim"
)

const (
	faultTime = 3 * time.Second
)

// fault strikes the leader, or an end of a migration that has reached a step.
type fault struct {
	name   string
	step   sim.Step
	strike func(c *cluster, victim *machine)
}

func kill(_ *cluster, m *machine)   { m.kill() }
func freeze(_ *cluster, m *machine) { m.signal(syscall.SIGSTOP) }
func deafen(c *cluster, m *machine) { m.drop(100, c.machines()...) }

func mute(c *cluster, m *machine) {
	for _, other := range c.machines() {
		if other != m {
			other.drop(100, m)
		}
	}
}

var faults = []fault{
	{"kill -9 the leader", "", kill},
	{"kill -9 the source", sim.SenderCopying, kill},
	{"SIGSTOP the leader", "", freeze},
	{"kill -9 the source", sim.SenderRenamed, kill},
	{"the leader hears nobody", "", deafen},
	{"kill -9 the target", sim.ReceiverAsking, kill},
	{"nobody hears the leader", "", mute},
	{"kill -9 the target", sim.ReceiverReleased, kill},
	{"every machine loses 20% of packets", "", func(c *cluster, _ *machine) {
		for _, m := range c.machines() {
			m.drop(20, c.machines()...)
		}
	}},
	{"SIGSTOP the source", sim.SenderSuspended, freeze},
	{"the leader loses the other controllers, and keeps the agents", "", func(c *cluster, m *machine) { m.drop(100, c.controllers...) }},
	{"nobody hears the target", sim.ReceiverStarted, mute},
	{"kill -9 every controller", "", func(c *cluster, _ *machine) {
		for _, m := range c.controllers {
			m.kill()
		}
	}},
	{"SIGSTOP the target", sim.ReceiverAsking, freeze},
	{"nobody hears the source", sim.SenderRenamed, mute},
}

// TestFaults keeps guests moving and clients writing while each fault strikes in turn.
func TestFaults(t *testing.T) {
	c := startCluster(t, &pb.Settings{Mode: pb.Mode_MODE_CAPS.Enum()})
	ctx, stop := context.WithCancel(t.Context())
	var users sync.WaitGroup
	defer users.Wait()
	defer stop()
	h := &history{began: time.Now()}
	for _, client := range slices.Concat(c.clients, c.clients) {
		users.Go(func() { h.use(ctx, client) })
	}
	users.Go(func() { c.keepMoving(ctx) })

	for _, f := range faults {
		if leader, _ := c.awaitLeader(); f.step == "" {
			f.strike(c, leader)
		} else {
			c.strikeAt(f)
		}
		t.Logf("%5.1fs %s %s", time.Since(h.began).Seconds(), f.name, f.step)
		time.Sleep(faultTime)
		for _, m := range c.machines() {
			m.mend()
		}
		time.Sleep(time.Second)
	}
	stop()
	users.Wait()

	for _, client := range c.clients {
		c.await("every controller to answer", func() bool { return h.read(client) })
	}
	h.check(t)
	outcomes := map[pb.Phase]int{}
	c.await("every migration to end, and every guest to run once", func() bool {
		response, err := c.clients[0].ListMigrations(t.Context(), &pb.ListMigrationsRequest{})
		clear(outcomes)
		for _, m := range response.GetMigrations() {
			outcomes[m.Phase]++
			if !enum.Ended(m.Phase) {
				return false
			}
		}
		return err == nil && c.inOrder()
	})
	t.Logf("the last migrations ended as %v", outcomes)
}

// keepMoving asks for a random move several times a second. Many are refused.
func (c *cluster) keepMoving(ctx context.Context) {
	for ; ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
		call, cancel := context.WithTimeout(ctx, time.Second)
		_, _ = c.clients[rand.N(len(c.clients))].MigrateVM(call, &pb.MigrateVMRequest{
			Vm: guestName(rand.N(guests)), Target: c.hosts[rand.N(len(c.hosts))].name,
		})
		cancel()
	}
}

// strikeAt holds the next migration at a step while the fault strikes that end.
func (c *cluster) strikeAt(f fault) {
	struck := make(chan struct{})
	c.trap.Store(&trap{f.step, func(m *machine) {
		f.strike(c, m)
		close(struck)
	}})
	select {
	case <-struck:
	case <-time.After(settleLimit):
		c.t.Fatalf("no migration reached %q in %v", f.step, settleLimit)
	}
}
