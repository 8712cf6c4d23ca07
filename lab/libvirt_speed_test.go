//go:build xen

package lab_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vcsched/vcsched/lab"
)

// stopwatch notes when each line with some word arrives from a dom0.
type stopwatch struct {
	word  string
	mu    sync.Mutex
	times []time.Time
}

func (s *stopwatch) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if strings.Contains(string(line), s.word) {
		s.times = append(s.times, time.Now())
	}
	return len(line), nil
}

func (s *stopwatch) firstAfter(t *testing.T, began time.Time) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.times, began.Before)
	if i < 0 {
		t.Errorf("nothing has said %q", s.word)
		return began
	}
	return s.times[i]
}

// TestLibvirtSpeed takes turns with virsh migrate, whose stream is neither encrypted nor compressed. The time is the command's.
// The downtime is from xenstore's word that the source has stopped to libvirt's that the target runs.
func TestLibvirtSpeed(t *testing.T) {
	c := startCluster(t, bootWithLibvirt(t), dozing)
	c.run(t, "set", "mode=caps")
	ctx, stop := context.WithCancel(t.Context())
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop()
	stops, resumes := map[*lab.Host]*stopwatch{}, map[*lab.Host]*stopwatch{}
	for _, h := range c.Hosts {
		stopped, resumed := &stopwatch{word: "@releaseDomain"}, &stopwatch{word: "Resumed"}
		stops[h], resumes[h] = stopped, resumed
		watching.Go(func() { _ = h.Stream(ctx, "xenstore-watch @releaseDomain", stopped) })
		watching.Go(func() { _ = h.Stream(ctx, "virsh -c xen:///system event --event lifecycle --loop", resumed) })
		_, err := h.StartDaemon(t.Context(), "socat", "socat TCP-LISTEN:16509,bind="+h.Address+",fork UNIX:/run/libvirt/libvirt-sock")
		must(t, err)
	}
	define(t, c, c.Hosts[0], lab.Guest{Name: "timed", Linux: true, Work: lab.Steady(0.02)})
	total := map[string]time.Duration{}
	// The first move each way is slow, while the emulator translates the toolstack's code, and is not counted.
	const warmUps = 2
	for i, mover := range []string{"vcsched", "vcsched", "virsh", "virsh", "vcsched", "vcsched", "virsh", "virsh", "vcsched", "vcsched"} {
		source, target := c.Hosts[i%2], c.Hosts[1-i%2]
		// vcsched follows the moves of virsh too.
		c.says(t, "Host: "+source.Name, "vm", "show", "timed")
		began := time.Now()
		if mover == "vcsched" {
			// A guest that has only just arrived is refused until its host has told of it in full.
			eventually(t, "the move", func() error {
				began = time.Now()
				_, err := c.try("vm", "migrate", "timed", target.Name)
				return err
			})
		} else {
			on(t, source, fmt.Sprintf("%s migrate --live --persistent --undefinesource timed xen+tcp://%s/system tcp://%[2]s", lab.Virsh, target.Address))
		}
		took := time.Since(began)
		if i >= warmUps {
			total[mover] += took
		}
		expectOnlyOn(t, c, "timed", target)
		down := resumes[target].firstAfter(t, began).Sub(stops[source].firstAfter(t, began))
		t.Logf("%s to %s: %.1f s, and down for %.2f s", mover, target.Name, took.Seconds(), down.Seconds())
	}
	expectOneLife(t, c.Lab, "timed")
	t.Logf("vcsched took %.2f times as long as virsh\n%s", total["vcsched"].Seconds()/total["virsh"].Seconds(), c.run(t, "migration", "list"))
}
