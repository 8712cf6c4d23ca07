//go:build xen

package lab_test

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vcsched/vcsched/lab"
)

// The tests judge by xl and by the guests' consoles, never by what vcsched says of itself.

const patience = 5 * time.Minute

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect(holds bool, format string, args ...any) error {
	if holds {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; {
		began := time.Now()
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s: %v", what, err)
		}
		// A check that runs xl must leave dom0 time for its work.
		time.Sleep(time.Second + min(2*time.Since(began), 5*time.Second))
	}
}

func boot(t testing.TB, options lab.Options) *lab.Lab {
	if options.Logf = t.Logf; options.Schedulers == nil {
		options.Schedulers = []string{"credit", "credit2"}
	}
	l, err := lab.Boot(t.Context(), options)
	must(t, err)
	t.Cleanup(l.Close)
	if !options.Systemd { // there, the package brings it
		must(t, l.Install(t.Context(), "github.com/vcsched/vcsched/cmd/vcsched"))
	}
	return l
}

func eachHost(t testing.TB, l *lab.Lab, do func(*lab.Host) error) {
	t.Helper()
	var hosts errgroup.Group
	for _, h := range l.Hosts {
		hosts.Go(func() error { return do(h) })
	}
	must(t, hosts.Wait())
}

func on(t testing.TB, h *lab.Host, script string) string {
	t.Helper()
	output, err := h.Run(t.Context(), script)
	must(t, err)
	return output
}

// column maps each guest's name to a column of an xl table.
func column(t testing.TB, h *lab.Host, command string, width, index int) map[string]string {
	t.Helper()
	cells := map[string]string{}
	for line := range strings.Lines(on(t, h, command)) {
		if fields := strings.Fields(line); len(fields) == width && fields[0] != "Name" && fields[0] != "Domain-0" {
			cells[fields[0]] = fields[index]
		}
	}
	return cells
}

// guests gives each guest's state, like r----- or --p---.
func guests(t testing.TB, h *lab.Host) map[string]string { return column(t, h, "xl list", 6, 4) }

func runs(state string) bool { return strings.HasSuffix(state, "----") }

func caps(t testing.TB, h *lab.Host) map[string]int {
	percents := map[string]int{}
	for name, cell := range column(t, h, "xl sched-"+h.Scheduler+" | grep -v ^Cpupool", 4, 3) {
		percents[name], _ = strconv.Atoi(cell)
	}
	return percents
}

// expectShared waits until the agent has weighted some busy guests. Under credit it caps them only if that is not enough.
func expectShared(t testing.TB, h *lab.Host, names ...string) {
	eventually(t, "weights on "+h.Name, func() error {
		weights := column(t, h, "xl sched-"+h.Scheduler+" | grep -v ^Cpupool", 4, 2)
		for _, name := range names {
			if weight, _ := strconv.Atoi(weights[name]); weight == 256 || weight > 4000 {
				return fmt.Errorf("xl shows %v", weights)
			}
		}
		return nil
	})
}

// latest is the guest's highest tick on any host.
func latest(l *lab.Lab, guest string) (last lab.Tick) {
	for _, h := range l.Hosts {
		for _, tick := range h.Ticks(guest) {
			if tick.Count > last.Count {
				last = tick
			}
		}
	}
	return last
}

// rates measures the cores that each guest gets, over its next ticks.
func rates(t testing.TB, l *lab.Lab, window int, names ...string) map[string]float64 {
	t.Helper()
	first, cores := map[string]lab.Tick{}, map[string]float64{}
	for _, name := range names {
		first[name] = latest(l, name)
	}
	eventually(t, "the guests to count on", func() error {
		for _, name := range names {
			last := latest(l, name)
			ticks := last.Count - first[name].Count
			if ticks < window {
				return fmt.Errorf("%s is at %+v", name, last)
			}
			cores[name] = math.Round(100*(last.Work-first[name].Work).Seconds()/float64(ticks)) / 100
		}
		return nil
	})
	return cores
}

// expectOneLife checks that a guest still counts, and that no number was printed
// twice on any host, as one would be by a second copy or after a restart.
func expectOneLife(t *testing.T, l *lab.Lab, guest string) {
	t.Helper()
	before := latest(l, guest).Count
	eventually(t, guest+" to count on", func() error { return expect(latest(l, guest).Count > before+1, "it is at %d", before) })
	printed := map[int]string{}
	for _, h := range l.Hosts {
		for _, tick := range h.Ticks(guest) {
			if other, twice := printed[tick.Count]; twice {
				t.Fatalf("%s printed %d on %s, and again on %s", guest, tick.Count, other, h.Name)
			}
			printed[tick.Count] = h.Name
		}
	}
}

// onlyCopy returns the host of a guest that runs under its own name, and has no other copy in any state.
func onlyCopy(t *testing.T, l *lab.Lab, guest string) (*lab.Host, error) {
	var copies []string
	var home *lab.Host
	for _, h := range l.Hosts {
		for name, state := range guests(t, h) {
			if name == guest || strings.HasPrefix(name, guest+"--") {
				copies = append(copies, fmt.Sprintf("%s is %s on %s", name, state, h.Name))
			}
			if name == guest && runs(state) {
				home = h
			}
		}
	}
	return home, expect(home != nil && len(copies) == 1, "the copies of %s: %q", guest, copies)
}

func lastLines(log string) string { return log[max(0, len(log)-5000):] }
