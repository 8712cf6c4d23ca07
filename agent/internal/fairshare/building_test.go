package fairshare

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// libxl makes an arriving domain with Xen's defaults, and only later gives it the values that it had at the source.
func TestValuesSetDuringTheBuildAreNotTheOperators(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		guest := sim.Guest{Name: "web", UUID: "0a1b2c3d-4e5f-4a6b-8c7d-9e0f1a2b3c4d", Workload: sim.Steady(1)}
		host := newHost(t, sim.Config{Parse: func(string) (sim.Guest, error) { return guest, nil }})
		r := run(t, host, Config{}, capsMode)
		time.Sleep(time.Second)
		imported := r.Import(guest.UUID, &pb.Carried{OperatorWeight: uint32(xenctl.DefaultWeight)})
		id, err := host.Create(t.Context(), xenctl.Definition{})
		time.Sleep(5 * time.Second)
		ours := xenctl.Params{Weight: markWeight(800, defaults), Cap: 9}
		if err := errors.Join(imported, err, host.SetParams(t.Context(), id, ours), host.Unpause(t.Context(), id)); err != nil {
			t.Fatal(err)
		}
		time.Sleep(5 * time.Second)
		r.mustStop()
		if got := host.Guests()[0].Params; got != defaults {
			t.Errorf("the guest was left with %+v", got)
		}
	})
}
