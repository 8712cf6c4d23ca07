package sim_test

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func start(t *testing.T, h *sim.Host, g sim.Guest) xenctl.DomainID {
	t.Helper()
	id, err := h.Start(g)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func TestDividesCPU(t *testing.T) {
	busy := sim.Steady(1)
	pinned := xenctl.Config{Affinity: []int{1}}
	for name, c := range map[string]struct {
		host   sim.Config
		guests []sim.Guest
		want   []float64
	}{
		"spare CPU":      {sim.Config{CPU: 4}, []sim.Guest{{Workload: sim.Steady(0.3)}, {Workload: sim.Steady(2.5)}}, []float64{0.3, 2.5}},
		"cap when alone": {sim.Config{CPU: 4}, []sim.Guest{{Workload: busy, Params: xenctl.Params{Cap: 25}}}, []float64{0.25}},
		"weights":        {sim.Config{CPU: 1}, []sim.Guest{{Workload: busy, Params: xenctl.Params{Weight: 768}}, {Workload: busy}}, []float64{0.75, 0.25}},
		"weight by vCPU": {sim.Config{CPU: 1}, []sim.Guest{{Workload: sim.Steady(3)}, {Workload: busy}}, []float64{0.75, 0.25}},
		"modest guest":   {sim.Config{CPU: 1}, []sim.Guest{{Workload: sim.Steady(0.1)}, {Workload: busy}, {Workload: busy}}, []float64{0.1, 0.45, 0.45}},
		"affinity":       {sim.Config{CPU: 4}, []sim.Guest{{Workload: busy, Config: pinned}, {Workload: busy, Config: pinned}, {Workload: busy}}, []float64{0.5, 0.5, 1}},
		"part of a core": {sim.Config{CPU: 1.5}, []sim.Guest{{Workload: busy}, {Workload: busy}}, []float64{0.75, 0.75}},
		"phases":         {sim.Config{}, []sim.Guest{{Workload: sim.Periodic(0.2, 0.8, 2*time.Second)}}, []float64{0.5}},
		"pools": {
			sim.Config{Pools: []xenctl.Pool{{Scheduler: "credit", CPUs: []int{0}}, {ID: 1, Scheduler: "null", CPUs: []int{1}}}},
			[]sim.Guest{{Workload: busy}, {Workload: busy}, {Workload: busy, Pool: 1, Params: xenctl.Params{Cap: 10}}}, []float64{0.5, 0.5, 1},
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				h := sim.New(c.host)
				for i, g := range c.guests {
					g.Name = string(rune('a' + i))
					start(t, h, g)
				}
				time.Sleep(100 * time.Second)
				domains, _ := h.Domains(t.Context())
				for i, d := range domains[1:] {
					if got := d.CPUTime.Seconds() / 100; math.Abs(got-c.want[i]) > 1e-3 {
						t.Errorf("%s got %.3f cores, want %v", d.Name, got, c.want[i])
					}
				}
			})
		})
	}
}

func TestBlockedFlagShowsStarvation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for limit, want := range map[xenctl.CapPercent]float64{xenctl.NoCap: 0.3, 60: 0.5, 25: 1} {
			h := sim.New(sim.Config{})
			id := start(t, h, sim.Guest{Name: "a", Workload: sim.Steady(0.3), Params: xenctl.Params{Cap: limit}})
			awake := 0.0
			for range 1000 {
				time.Sleep(7001 * time.Microsecond)
				if vcpus, _ := h.VCPUs(t.Context(), id); !vcpus[0].Blocked {
					awake += 0.001
				}
			}
			if math.Abs(awake-want) > 0.03 {
				t.Errorf("under cap %d the guest is awake %.2f of the time, want %v", limit, awake, want)
			}
		}
	})
}

func TestBacklogIsWorkedOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := sim.New(sim.Config{})
		id := start(t, h, sim.Guest{Name: "a", Workload: sim.Steady(0.5).WithBacklog(time.Second), Params: xenctl.Params{Cap: 25}})
		time.Sleep(time.Minute)
		if err := h.SetParams(t.Context(), id, xenctl.Params{Weight: 256}); err != nil {
			t.Fatal(err)
		}
		for _, want := range []float64{1, 0.5} {
			time.Sleep(1500 * time.Millisecond)
			if got := h.Guests()[0].Rate; got != want {
				t.Errorf("rate %v, want %v", got, want)
			}
		}
	})
}

func TestRebootKeepsUUIDAndParams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := sim.New(sim.Config{})
		id := start(t, h, sim.Guest{Name: "a", Workload: sim.Steady(1), Params: xenctl.Params{Cap: 40}})
		before := h.Guests()[0]
		if err := h.Reboot(id); err != nil || len(h.Guests()) != 0 {
			t.Fatalf("the guest did not go: %v", err)
		}
		time.Sleep(3 * time.Second)
		if after := h.Guests()[0]; after.ID == id || after.UUID != before.UUID || after.Params != before.Params {
			t.Errorf("%+v came back as %+v", before, after)
		}
	})
}

func TestMemoryIsAccounted(t *testing.T) {
	h := sim.New(sim.Config{Memory: 3 << 30})
	start(t, h, sim.Guest{Name: "a", Memory: 1 << 30, Config: xenctl.Config{Footprint: 2 << 30}})
	if _, err := h.Start(sim.Guest{Name: "b", Memory: 2 << 30}); err == nil {
		t.Error("a guest that does not fit was started")
	}
	if host, _ := h.Host(t.Context()); host.FreeMemory != 1<<30 {
		t.Errorf("%d bytes are free", host.FreeMemory)
	}
}
