//go:build xen

package lab_test

import (
	"errors"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/lab"
)

// TestSharing covers the unusual guests and pools of one host, and the ways in which caps come back.
func TestSharing(t *testing.T) {
	l := boot(t, lab.Options{Schedulers: []string{"credit2"}, CPUs: 3})
	h := l.Hosts[0]
	on(t, h, `xl cpupool-cpu-remove Pool-0 2 && xl cpupool-create 'name="other"' 'sched="credit"' 'cpus=["2"]'`)
	must(t, h.StartGuests(t.Context(), lab.Guest{Name: "own-cap", Extra: "cap = 60"}, lab.Guest{Name: "plain"}))
	original := map[string]int{"own-cap": 60, "plain": 0}
	expectOriginal := func(t *testing.T) {
		got := caps(t, h)
		must(t, expect(maps.Equal(got, original), "the caps are %v, want %v", got, original))
	}
	awaitChange := func(t *testing.T) {
		eventually(t, "a cap", func() error { return expect(caps(t, h)["plain"] > 0, "there is none") })
	}

	t.Run("DeviceModel", func(t *testing.T) { testDeviceModel(t, l) })
	t.Run("InterruptedCapbench", func(t *testing.T) {
		on(t, h, "xl vcpu-pin plain all 0")
		defer on(t, h, "xl vcpu-pin plain all 1")
		bench, err := h.StartDaemon(t.Context(), "capbench", "vcsched capbench own-cap plain --repeats 1000 --out /tmp")
		must(t, err)
		awaitChange(t)
		must(t, bench.Stop(t.Context(), "INT"))
		must(t, expect(strings.Contains(bench.Log(), "interrupted"), "it said: %s", bench.Log()))
		expectOriginal(t)
	})

	c := startCluster(t, l, measuring)
	c.run(t, "set", "mode=caps", "sharing=equal")
	t.Run("ReleaseAfterACrash", func(t *testing.T) {
		awaitChange(t)
		must(t, c.agents[h].Stop(t.Context(), "KILL"))
		defer c.startAgent(t, h)
		must(t, expect(caps(t, h)["plain"] > 0, "the cap went with the agent"))
		t.Log(on(t, h, "vcsched agent release"))
		expectOriginal(t)
	})

	expectRates := func(t *testing.T, want map[string]float64) {
		eventually(t, "fair rates", func() error {
			got := rates(t, l, 15, slices.Collect(maps.Keys(want))...)
			t.Log(got)
			return expect(maps.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) <= 0.08 }), "they get %v, want %v", got, want)
		})
	}
	inOther := "pool = 'other'\ncpus = 'all'"
	t.Run("TwoPools", func(t *testing.T) {
		must(t, h.StartGuests(t.Context(), lab.Guest{Name: "big", Extra: inOther}, lab.Guest{Name: "small", Extra: inOther}))
		for name, need := range map[string]string{"own-cap": "0.5", "plain": "1", "big": "1", "small": "0.33"} {
			c.retry(t, "vm", "set", name, "--need", need)
		}
		expectRates(t, map[string]float64{"own-cap": 0.33, "plain": 0.67, "big": 0.75, "small": 0.25})
	})
	t.Run("PausedGuest", func(t *testing.T) {
		on(t, h, "xl destroy small && xl destroy big && xl pause own-cap")
		expectRates(t, map[string]float64{"plain": 1})
	})
}

// testDeviceModel watches an HVM guest boot on a CPU of its own. Its BIOS spends most of that time waiting for QEMU.
func testDeviceModel(t *testing.T, l *lab.Lab) {
	h := l.Hosts[0]
	hvm := lab.Guest{Name: "hvm", Linux: true, Type: "hvm", Disks: []lab.Disk{{Path: "/mnt/hvm.img", Backend: lab.Raw}}, Extra: "pool = 'other'\ncpus = 'all'"}
	must(t, errors.Join(l.Install(t.Context(), recorder), h.MakeDisks(t.Context(), hvm), os.WriteFile(filepath.Join(l.Share, "hvm.cfg"), []byte(hvm.Config()), 0o644)))
	on(t, h, "xl pause own-cap && xl pause plain && xl create -q /mnt/hvm.cfg")
	defer on(t, h, "xl destroy hvm && xl unpause own-cap && xl unpause plain")
	busy := lab.Guest{Work: lab.Steady(1)}
	recording := recordTrial(t, h, mixOf(1, busy, busy, busy), "observe", 20*time.Second)
	recording = recording[len(recording)/2:] // by then its configuration has been read
	var needs []float64
	for _, moment := range recording {
		needs = append(needs, moment.Guests[2].Estimate)
	}
	t.Logf("it uses %.2f cores, and is given a need of %.2f", recording.Work(), stats.Mean(needs))
	must(t, expect(stats.Mean(needs) < recording.Work()+0.1, "it is taken for starved"))
}
