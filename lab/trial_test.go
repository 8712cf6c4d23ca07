//go:build xen

package lab_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/format/worktext"
	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/test/trial"
)

const recorder = "github.com/vcsched/vcsched/agent/internal/fairshare/record"

// mixOf describes guests that share some cores.
func mixOf(cores int, guests ...lab.Guest) trial.Mix {
	mix := trial.Mix{Cores: cores}
	for _, g := range guests {
		described := trial.Guest{VCPUs: max(1, g.VCPUs), Backlog: g.Work.Backlog}
		for _, phase := range g.Work.Phases {
			described.Phases = append(described.Phases, worktext.Phase(phase))
		}
		mix.Guests = append(mix.Guests, described)
	}
	return mix
}

// startMix starts a mix's guests, idle until a trial gives them work, and destroys them when the test ends.
func startMix(t testing.TB, host *lab.Host, mix trial.Mix) {
	var guests []lab.Guest
	for i, g := range mix.Guests {
		guests = append(guests, lab.Guest{Name: fmt.Sprint("g", i), VCPUs: g.VCPUs, Work: lab.Steady(0)})
	}
	must(t, host.StartGuests(t.Context(), guests...))
	ctx := context.WithoutCancel(t.Context())
	t.Cleanup(func() { _ = host.DestroyGuests(ctx) })
}

// trialCommand runs a mix in one of the recorder's ways, in the host's folder.
func trialCommand(t testing.TB, host *lab.Host, mix trial.Mix, way string, length time.Duration) string {
	name := filepath.Base(t.Name())
	text, _ := json.Marshal(mix)
	must(t, os.WriteFile(filepath.Join(host.Dir(), name+".json"), text, 0o644))
	return fmt.Sprintf("record -for %v -way %s %[3]s.json >%[3]s-%[2]s.json", length, way, name)
}

// recordTrial runs that command, and returns its recording.
func recordTrial(t testing.TB, host *lab.Host, mix trial.Mix, way string, length time.Duration) (recording trial.Trial) {
	t.Helper()
	on(t, host, "cd /mnt/"+host.Name+" && "+trialCommand(t, host, mix, way, length))
	text, err := os.ReadFile(filepath.Join(host.Dir(), filepath.Base(t.Name())+"-"+way+".json"))
	must(t, err)
	must(t, json.Unmarshal(text, &recording))
	return recording
}
