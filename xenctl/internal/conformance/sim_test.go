package conformance_test

import (
	"encoding/json"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/internal/conformance"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func TestSim(t *testing.T) {
	write := func(guest conformance.Guest) string {
		text, _ := json.Marshal(guest)
		return string(text)
	}
	parse := func(text string) (sim.Guest, error) {
		var guest conformance.Guest
		err := json.NewDecoder(strings.NewReader(text)).Decode(&guest)
		work := sim.Steady(0)
		if guest.Busy {
			work = sim.Steady(float64(guest.VCPUs))
		}
		return sim.Guest{Name: guest.Name, UUID: guest.UUID, VCPUs: guest.VCPUs, Memory: conformance.Memory, Workload: work}, err
	}
	for _, on := range []struct {
		scheduler string
		toolstack xenctl.Owner
	}{{"credit", xenctl.XL}, {"credit2", xenctl.XL}, {"credit2", xenctl.Libvirt}} {
		for _, c := range conformance.Cases {
			t.Run(on.scheduler+string(on.toolstack)+"/"+c.Name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					config := sim.Config{Scheduler: on.scheduler, Libvirt: true, Parse: parse, Bandwidth: conformance.Memory}
					c.Run(t, conformance.Subject{Host: sim.New(config), Target: sim.New(config), Toolstack: on.toolstack, Config: write})
				})
			})
		}
	}
}
