package capbench

import (
	"strings"

	"github.com/vcsched/vcsched/internal/format/xlcfg"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// SimulatedHost returns a host like the paper's: two CPUs, of which busy guests share the second.
func SimulatedHost() *sim.Host {
	return sim.New(sim.Config{CPU: 2, Parse: func(text string) (sim.Guest, error) {
		config, err := xlcfg.Parse(text)
		if err != nil {
			return sim.Guest{}, err
		}
		guest, err := config.Guest()
		workload := sim.Steady(1)
		if strings.HasPrefix(guest.Name, pulseName) {
			workload = sim.Periodic(0, 1, 1<<33)
		}
		return sim.Guest{
			Name: guest.Name, UUID: guest.UUID, Memory: xenctl.Bytes(guest.Memory),
			Workload: workload, Config: xenctl.Config{Affinity: []int{1}},
		}, err
	}})
}
