package conformance_test

import (
	"encoding/json"
	"testing"
	"testing/synctest"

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
		err := json.Unmarshal([]byte(text), &guest)
		work := sim.Steady(0)
		if guest.Busy {
			work = sim.Steady(float64(guest.VCPUs))
		}
		return sim.Guest{Name: guest.Name, UUID: guest.UUID, VCPUs: guest.VCPUs, Memory: conformance.Memory, Workload: work}, err
	}
	for _, scheduler := range []string{"credit", "credit2"} {
		for _, c := range conformance.Cases {
			t.Run(scheduler+"/"+c.Name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					config := sim.Config{Scheduler: scheduler, Parse: parse, Bandwidth: conformance.Memory}
					c.Run(t, conformance.Subject{Host: sim.New(config), Target: sim.New(config), Config: write})
				})
			})
		}
	}
}
