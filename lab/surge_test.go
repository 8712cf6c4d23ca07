//go:build xen

package lab_test

import (
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/vcsched/vcsched/lab"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// TestSurge leaves the policy at its defaults. Two quiet guests share one core,
// beside an empty host, and then both want all of it: briefly, and then for good.
func TestSurge(t *testing.T) {
	const spike, promised = 30 * time.Second, 75 * time.Second
	l := boot(t, lab.Options{})
	crowded, empty, quiet := l.Hosts[0], l.Hosts[1], lab.Steady(0.1)
	must(t, crowded.StartGuests(t.Context(), lab.Guest{Name: "a", Work: quiet}, lab.Guest{Name: "b", Work: quiet}))
	c := startCluster(t, l, measuring)
	c.run(t, "set", "round_interval=10s", "mode=full")
	setWork := func(work lab.Workload) {
		must(t, crowded.SetWork(t.Context(), "a", work))
		must(t, crowded.SetWork(t.Context(), "b", work))
	}
	migrations := func() []*pb.Migration {
		var list pb.ListMigrationsResponse
		must(t, protojson.Unmarshal([]byte(c.run(t, "migration", "list", "-o", "json")), &list))
		return list.Migrations
	}
	// A long calm keeps the smoothed needs from showing what follows.
	c.awaitRounds(t, 12)

	setWork(lab.Steady(1))
	time.Sleep(spike)
	setWork(quiet)
	c.awaitRounds(t, 5)
	must(t, expect(len(migrations()) == 0, "a spike of %s led to %v", spike, migrations()))

	setWork(lab.Steady(1))
	starved := time.Now()
	eventually(t, "a migration to start", func() error {
		started := func(m *pb.Migration) bool { return m.Phase != pb.Phase_PHASE_QUEUED }
		return expect(slices.ContainsFunc(migrations(), started), "the last round is %v", c.status(t).GetLastRound())
	})
	waited := time.Since(starved)
	t.Logf("the move started after %s: %s", waited.Round(time.Second), migrations()[0].Reason)
	must(t, expect(waited <= promised, "that is over %s", promised))
	eventually(t, "the move to end", func() error {
		here, there := guests(t, crowded), guests(t, empty)
		return expect(len(here) == 1 && len(there) == 1, "the hosts hold %v and %v", here, there)
	})
}
