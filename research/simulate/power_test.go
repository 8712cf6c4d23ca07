package simulate

import (
	"slices"
	"testing"
	"time"
)

func saving(hosts int, cpu float64, policies ...string) Request {
	r := onHosts(hosts, cpu, policies...)
	r.Power = true
	return r
}

// tide is a need that is low for six hours, rises for one, and is high for five.
func tide(low, high float64) []float64 {
	needs := slices.Repeat([]float64{low}, 72)
	for step := range 12 {
		needs = append(needs, low+(high-low)*float64(step+1)/12)
	}
	return append(needs, slices.Repeat([]float64{high}, 60)...)
}

func TestHostsRestAtNightAndWakeAheadOfARisingLoad(t *testing.T) {
	tr := table(t, slices.Repeat([][]float64{tide(0.1, 0.8)}, 24)...)
	runs := study(t, tr, saving(8, 4, Auto, Static, Watermarks)).Runs
	auto, static, marks := runs[0], runs[1], runs[2]
	near(t, "the host-hours of hosts that stay on", static.HostHours, 8*12)
	near(t, "the bound", auto.HostHoursBound, static.HostHoursBound)
	if auto.MeanMinYield < 0.995 || auto.HostHours > 0.65*static.HostHours || auto.HostHours < auto.HostHoursBound || auto.MostDailyCycles != 1 {
		t.Errorf("auto has a yield of %.4f, with %+v", auto.MeanMinYield, auto.Power)
	}
	if marks.PowerCycles == 0 || marks.MeanMinYield >= auto.MeanMinYield {
		t.Errorf("watermarks has a yield of %.4f, with %+v", marks.MeanMinYield, marks.Power)
	}
}

func TestANewVMStarvesUntilAHostHasWokenForIt(t *testing.T) {
	late := slices.Concat(slices.Repeat([]float64{-1}, 23), slices.Repeat([]float64{0.1}, 25))
	r := saving(2, 4, Auto)
	r.VMMemory, r.BootTime = r.HostMemory*3/4, 10*time.Minute
	s := study(t, table(t, slices.Repeat([]float64{0.1}, 48), late), r)
	near(t, "the yield, with two of 47 steps lost", s.MeanMinYield, 45.0/47)
	near(t, "the bound", s.HostHoursBound, (47+24)/12.0)
	if s.PowerCycles != 1 {
		t.Errorf("got %+v", s.Power)
	}
}

func TestPowerIsCountedOnlyWhenAskedFor(t *testing.T) {
	if s := study(t, table(t, tide(0.1, 0.2)), onHosts(2, 4, Auto)); s.Power != nil {
		t.Errorf("got %+v", s.Power)
	}
	if err := onHosts(2, 4, Watermarks).Check(); err == nil {
		t.Error("watermarks runs without power")
	}
}
