package fairshare

import (
	"context"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

var capsMode = &pb.Assignment{Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_EQUAL}

// rig is a loop on a simulated host. Use it inside a synctest bubble.
type rig struct {
	*Loop
	t    testing.TB
	sim  *sim.Host
	stop func() error
}

// newHost starts guests named g0, g1 and so on, with those names as UUIDs, and ids from 1.
func newHost(t testing.TB, config sim.Config, guests ...sim.Guest) *sim.Host {
	t.Helper()
	host := sim.New(config)
	for i, g := range guests {
		g.Name, g.UUID, g.Memory = fmt.Sprint("g", i), fmt.Sprint("g", i), 512<<20
		if _, err := host.Start(g); err != nil {
			t.Fatal(err)
		}
	}
	return host
}

func steady(needs ...float64) (guests []sim.Guest) {
	for _, need := range needs {
		guests = append(guests, sim.Guest{Workload: sim.Steady(need)})
	}
	return guests
}

func run(t testing.TB, host *sim.Host, config Config, assignment *pb.Assignment) *rig {
	return runAt(t, host, 0, config, assignment)
}

func runAt(t testing.TB, host *sim.Host, period time.Duration, config Config, assignment *pb.Assignment) *rig {
	if config.CPU == nil {
		config.CPU = host
	}
	problems := new(trouble.Register)
	config.Inventory, _ = inventory.New(inventory.Config{Hypervisor: config.CPU.(xenctl.Hypervisor), Problems: problems, Period: period})
	loop := New(config)
	loop.Assign(assignment, time.Time{})
	ctx, cancel := context.WithCancel(context.Background())
	go config.Inventory.Run(ctx)
	var result error
	done := make(chan struct{})
	go func() {
		defer close(done)
		result = loop.Run(ctx)
	}()
	r := &rig{Loop: loop, t: t, sim: host, stop: func() error { cancel(); <-done; return result }}
	t.Cleanup(func() { _ = r.stop() })
	return r
}

func (r *rig) report() *pb.Report {
	report := &pb.Report{}
	host := r.config.Inventory
	<-r.measuring
	_ = r.Fill(context.Background(), report, host.Fill(report, host.Last()))
	return report
}

// wantRates checks the cores that each guest really gets over the next two minutes.
func (r *rig) wantRates(want ...float64) {
	r.t.Helper()
	const span = 2 * time.Minute
	before := r.sim.Guests()
	time.Sleep(span)
	for i, g := range r.sim.Guests() {
		if got := float64(g.Work-before[i].Work) / float64(span); math.Abs(got-want[i]) > 0.02+0.05*want[i] {
			r.t.Errorf("%s got %.3f cores, want %.3f", g.Name, got, want[i])
		}
	}
}

func (r *rig) wantSmoothedNeeds(want ...float64) {
	r.t.Helper()
	for i, vm := range r.report().Vms {
		if math.Abs(vm.SmoothedNeed-want[i]) > 0.03+0.05*want[i] {
			r.t.Errorf("%s has a smoothed need of %.3f, want %.3f", vm.Name, vm.SmoothedNeed, want[i])
		}
	}
}

func wantParams(t testing.TB, host *sim.Host, want ...xenctl.Params) {
	t.Helper()
	for i, g := range host.Guests() {
		if g.Params != want[i] {
			t.Errorf("%s has %+v, want %+v", g.Name, g.Params, want[i])
		}
	}
}

// skipUnderTheRaceDetector spares make test-race, which passes -short, the long tests that add no goroutine to the others.
func skipUnderTheRaceDetector(t *testing.T) {
	if testing.Short() {
		t.Skip("long")
	}
}
