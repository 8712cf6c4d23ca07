package capbench

import (
	"bytes"
	"context"
	"debug/elf"
	"math"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// skewed is a host that sets each cap late and too low.
type skewed struct {
	xenctl.Hypervisor
	delay time.Duration
	less  xenctl.CapPercent
	set   map[xenctl.DomainID]xenctl.Params
}

func (s skewed) SetParams(ctx context.Context, id xenctl.DomainID, params xenctl.Params) error {
	s.set[id] = params
	params.Cap -= s.less
	time.AfterFunc(s.delay, func() { _ = s.Hypervisor.SetParams(ctx, id, params) })
	return nil
}

func (s skewed) Params(_ context.Context, id xenctl.DomainID) (xenctl.Params, error) {
	return s.set[id], nil
}

func TestFindsAPlantedDelayAndError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := SimulatedHost()
		hv := skewed{host, 300 * time.Millisecond, 2, map[xenctl.DomainID]xenctl.Params{}}
		result, err := Run(t.Context(), Config{Hypervisor: hv, Counts: []int{10, 1, 3}, Repeats: 4, Hold: 2 * time.Second})
		if err != nil {
			t.Fatal(err)
		}
		// To the delay come the simulation's 10 ms, and three quarters of the window.
		if s, _ := result.Find("credit2", Settle); math.Abs(s.Median-400) > 15 || s.Count < 16 {
			t.Errorf("settling: %+v", s)
		}
		if s, _ := result.Find("credit2", SteadyError); math.Abs(s.Mean-2) > 0.01 || s.Count != 4*14 {
			t.Errorf("steady error: %+v", s)
		}
		if left := host.Guests(); len(left) > 0 {
			t.Errorf("left behind: %v", left)
		}
		paths, err := result.Save(t.TempDir())
		if err != nil || len(paths) != 3 {
			t.Fatal(paths, err)
		}
		for i, want := range []string{`"mean_ci95"`, "settle_ms", "cap lowered"} {
			if text, _ := os.ReadFile(paths[i]); !strings.Contains(string(text), want) {
				t.Errorf("%s lacks %s", paths[i], want)
			}
		}
	})
}

func namedGuests(t *testing.T) *sim.Host {
	host := sim.New(sim.Config{Pools: []xenctl.Pool{
		{Scheduler: "credit", CPUs: []int{0, 1}}, {ID: 1, Scheduler: "credit2", CPUs: []int{2}}, {ID: 2, Scheduler: "null", CPUs: []int{3}},
	}})
	for _, g := range []sim.Guest{
		{Name: "a", Workload: sim.Steady(1), Params: xenctl.Params{Weight: 300, Cap: 40}},
		{Name: "b", Workload: sim.Steady(1), Pool: 1},
		{Name: "idle", Workload: sim.Steady(0.2), Params: xenctl.Params{Cap: 70}},
		{Name: "uncappable", Workload: sim.Steady(1), Pool: 2},
	} {
		if _, err := host.Start(g); err != nil {
			t.Fatal(err)
		}
	}
	return host
}

func TestNamedGuestsGetTheirCapsBack(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile func(*sim.Host, context.CancelFunc)
		want      string
	}{
		"finished":    {func(*sim.Host, context.CancelFunc) {}, ""},
		"interrupted": {func(_ *sim.Host, cancel context.CancelFunc) { cancel() }, "interrupted"},
		"rebooted":    {func(host *sim.Host, _ context.CancelFunc) { _ = host.Reboot(1) }, "stopped running"},
		"meddled with": {func(host *sim.Host, _ context.CancelFunc) {
			_ = host.SetParams(context.Background(), 1, xenctl.Params{Weight: 1})
		}, "something else"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				host := namedGuests(t)
				before := map[string]xenctl.Params{}
				for _, g := range host.Guests() {
					before[g.Name] = g.Params
				}
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				time.AfterFunc(6*time.Second, func() { c.meanwhile(host, cancel) })
				result, err := Run(ctx, Config{Hypervisor: host, Guests: []string{"a", "b"}, Repeats: 4, Hold: time.Second})
				if c.want == "" && (err != nil || len(result.Summary) != 6) || c.want != "" && (err == nil || !strings.Contains(err.Error(), c.want)) {
					t.Errorf("got %+v, %v", result, err)
				}
				for _, g := range host.Guests() {
					if g.Params != before[g.Name] {
						t.Errorf("%s is left with %+v", g.Name, g.Params)
					}
				}
			})
		})
	}
}

func TestUnsuitableGuestsAreRefusedUntouched(t *testing.T) {
	for guests, want := range map[string]string{
		"a idle": `"idle" is idle`, "a a": "twice", "Domain-0": "never capped", "idel": `"idle"`, "uncappable": "no caps",
	} {
		synctest.Test(t, func(t *testing.T) {
			host := namedGuests(t)
			_, err := Run(t.Context(), Config{Hypervisor: host, Guests: strings.Fields(guests), Repeats: 2, Hold: time.Second})
			if err == nil || !strings.Contains(err.Error(), want) || host.Calls().Writes > 0 {
				t.Errorf("%s: %v, after %+v", guests, err, host.Calls())
			}
		})
	}
}

func TestKernelsAreELFWithXenNotes(t *testing.T) {
	for _, image := range [][]byte{spinKernel(), pulseKernel("GenuineIntel")} {
		file, err := elf.NewFile(bytes.NewReader(image))
		if err != nil || len(file.Progs) != 2 || file.Progs[1].Type != elf.PT_NOTE || file.Entry != file.Progs[0].Paddr {
			t.Errorf("%+v, %v", file, err)
		}
	}
}
