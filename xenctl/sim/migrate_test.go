package sim_test

import (
	"context"
	"errors"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func migrate(ctx context.Context, from, to *sim.Host, id xenctl.DomainID, release func() error) error {
	near, far := net.Pipe()
	received := make(chan error)
	go func() { received <- to.Receive(ctx, xenctl.XL, far, xenctl.Gate{Release: release}) }()
	return errors.Join(from.Send(ctx, id, near), <-received)
}

func allow() error { return nil }

func TestMigrationCarriesTheGuest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from, to := sim.New(sim.Config{Bandwidth: 1 << 30}), sim.New(sim.Config{})
		rising := sim.Traced(func(age time.Duration) float64 { return age.Seconds() / 10 })
		id := start(t, from, sim.Guest{Name: "a", Memory: 4 << 30, Workload: rising, Params: xenctl.Params{Cap: 40}})
		began := time.Now()
		if err := migrate(t.Context(), from, to, id, allow); err != nil {
			t.Fatal(err)
		}
		if took := time.Since(began).Round(time.Second); took != 4*time.Second {
			t.Errorf("took %v", took)
		}
		time.Sleep(4 * time.Second)
		if got := to.Guests()[0]; len(from.Guests()) != 0 || got.Name != "a" || got.Rate != 0.4 || got.Need < 0.78 || got.Work < 2*time.Second {
			t.Errorf("arrived as %+v", got)
		}
	})
}

func TestFailedMigrationLeavesOneCopy(t *testing.T) {
	for name, c := range map[string]struct {
		target  sim.Config
		timeout time.Duration
		release func() error
		left    xenctl.DomainState
	}{
		"cancelled":   {sim.Config{}, time.Second, allow, xenctl.Running},
		"target full": {sim.Config{Memory: 1 << 30}, time.Hour, allow, xenctl.Running},
		"not let go":  {sim.Config{}, time.Hour, func() error { return errors.New("no") }, xenctl.Suspended},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				from, to := sim.New(sim.Config{}), sim.New(c.target)
				id := start(t, from, sim.Guest{Name: "a", Memory: 8 << 30})
				ctx, cancel := context.WithTimeout(t.Context(), c.timeout)
				defer cancel()
				if migrate(ctx, from, to, id, c.release) == nil {
					t.Fatal("the migration did not fail")
				}
				if got := from.Guests()[0]; got.State != c.left || len(to.Guests()) != 0 {
					t.Errorf("left %+v and %+v", got, to.Guests())
				}
			})
		})
	}
}
