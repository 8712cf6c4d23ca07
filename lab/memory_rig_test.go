//go:build xen

package lab_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/vcsched/vcsched/lab"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const mib = 1 << 20

// hogger is a Linux guest that runs vcsched-guest, and holds as much memory as it is told to.
type hogger struct {
	*cluster
	name string
	mib  int
	home *lab.Host
}

// makeHogRamdisk adds the reporter and the hog to the ramdisk of Linux guests.
func makeHogRamdisk(t *testing.T, l *lab.Lab) {
	script := `set -e
		CGO_ENABLED=0 go build -trimpath -ldflags '-s -w' -o "$1/" ../xenctl/cmd/vcsched-guest
		gcc -O1 -Wall -static -s testdata/hog.c -o "$1/hog"
		cp testdata/memory-init "$1/init"
		cp testdata/fatal-xl "$2/bin"
		cd "$1" && ls | cpio --quiet -o -H newc | cat "$2/linux-initrd" - >"$2/hog-initrd"`
	if output, err := exec.Command("sh", "-c", script, "sh", t.TempDir(), l.Share).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
}

func hogGuest(name string, mib int) lab.Guest {
	work := lab.Steady(0)
	work.Period = time.Second
	guest := lab.Guest{Name: name, Linux: true, Ramdisk: "hog-initrd", MiB: mib, Work: work}
	commandLine := regexp.MustCompile(`cmdline = '[^']*`).FindString(guest.Config())
	guest.Extra = commandLine + " init_on_alloc=0'"
	return guest
}

// soon is eventually for what should take seconds, and is timed.
func soon(t *testing.T, what string, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(90 * time.Second); ; time.Sleep(200 * time.Millisecond) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s: %v", what, err)
		}
	}
}

func (g *hogger) away() *lab.Host {
	if g.home == g.Hosts[0] {
		return g.Hosts[1]
	}
	return g.Hosts[0]
}

// lastLine scans the last line of a form that the guest has printed on its present host.
func (g *hogger) lastLine(format string, values ...any) (found bool) {
	for line := range strings.Lines(g.console(g.home)) {
		if n, _ := fmt.Sscanf(line, format, values...); n == len(values) {
			found = true
		}
	}
	return found
}

func (g *hogger) console(h *lab.Host) string {
	created, _ := os.ReadFile(filepath.Join(h.Dir(), "guest-"+g.name+".log"))
	arrived, _ := os.ReadFile(filepath.Join(h.Dir(), "guest-"+g.name+"--incoming.log"))
	return string(created) + string(arrived)
}

// hold returns once the guest holds so many MiB, with the MiB that it then has available.
func (g *hogger) hold(t *testing.T, mib int, pace float64, hot int) (available int) {
	t.Helper()
	on(t, g.home, fmt.Sprintf("xenstore-write /local/domain/$(xl domid %s)/data/hog '%d %g %d'", g.name, mib, pace, hot))
	soon(t, fmt.Sprint(g.name, " to hold ", mib, " MiB"), func() error {
		var holds int
		g.lastLine("hog holds %d available %d", &holds, &available)
		g.expectNoKills(t)
		return expect(holds == mib, "it holds %d", holds)
	})
	return available >> 10
}

// useAThird has the guest use a third of its memory, its kernel's share included.
func (g *hogger) useAThird(t *testing.T) {
	t.Helper()
	g.hold(t, 2, 0, 0)
	idle := g.mib - g.hold(t, 1, 0, 0) - 1
	used := g.mib - g.hold(t, max(2, g.mib/3-idle), 0, 0)
	t.Logf("%s uses %d of its %d MiB", g.name, used, g.mib)
}

func (g *hogger) expectNoKills(t *testing.T) {
	t.Helper()
	for _, h := range g.Hosts {
		if console := g.console(h); strings.Contains(console, "hog ended") || strings.Contains(console, "Out of memory") {
			t.Fatalf("%s ran out of memory:\n%s", g.name, lastLines(console))
		}
	}
}

func (g *hogger) shown(t *testing.T) *pb.VM {
	t.Helper()
	vm := new(pb.VM)
	if output, err := g.try("vm", "show", g.name, "-o", "json"); err == nil {
		must(t, protojson.Unmarshal([]byte(output), vm))
	}
	return vm
}

// optIn returns once the controller knows that the guest can shrink.
func (g *hogger) optIn(t *testing.T) {
	t.Helper()
	g.retry(t, "vm", "set", g.name, "--memory-min", "64MiB")
	soon(t, g.name+" to be ready to shrink", func() error {
		vm := g.shown(t)
		balloon := vm.GetReport().GetBalloon()
		return expect(balloon.GetLeast() < balloon.GetSize()*3/4 && vm.Host == g.home.Name, "it is %v", vm)
	})
}

// holds is the guest's MiB as xl shows them on a host, or 0.
func (g *hogger) holds(t *testing.T, h *lab.Host) int {
	mib, _ := strconv.Atoi(column(t, h, "xl list", 6, 2)[g.name])
	return mib
}

func (g *hogger) awaitFullSize(t *testing.T) {
	t.Helper()
	soon(t, g.name+" to have its size", func() error {
		holds := g.holds(t, g.home)
		return expect(holds >= g.mib-1, "it holds %d MiB of %d", holds, g.mib)
	})
}

// beginMove returns the id of a move to the other host.
func (g *hogger) beginMove(t *testing.T) uint64 {
	t.Helper()
	m := new(pb.Migration)
	soon(t, "a move to be committed", func() error {
		output, err := g.try("vm", "migrate", g.name, g.away().Name, "--no-wait", "-o", "json")
		if err != nil {
			return err
		}
		return protojson.Unmarshal([]byte(output), m)
	})
	return m.Id
}

func (c *cluster) migration(t *testing.T, id uint64) *pb.Migration {
	var list pb.ListMigrationsResponse
	must(t, protojson.Unmarshal([]byte(c.run(t, "migration", "list", "-o", "json")), &list))
	for _, m := range list.Migrations {
		if m.Id == id {
			return m
		}
	}
	return nil
}

func (g *hogger) awaitCopying(t *testing.T, id uint64) {
	t.Helper()
	soon(t, "the copy to begin", func() error {
		m := g.migration(t, id)
		must(t, expect(m.GetPhase() < pb.Phase_PHASE_UNKNOWN, "the move is %v", m))
		return expect(m.GetBytes() > 0, "the move is %v", m)
	})
}

// endMove waits for a move to end either way.
func (g *hogger) endMove(t *testing.T, id uint64) (m *pb.Migration) {
	t.Helper()
	eventually(t, "the move to end", func() error {
		m = g.migration(t, id)
		return expect(m.GetPhase() >= pb.Phase_PHASE_DONE, "it is %v", m)
	})
	if m.Phase == pb.Phase_PHASE_DONE {
		g.home = g.away()
	}
	t.Logf("%s: %v, %d MiB of %d expected, shrunk by %d MiB, in %v with %v of downtime %s", g.name, m.Phase,
		m.Bytes/mib, m.Estimate/mib, m.Shrink/mib, m.CopyTime.AsDuration(), m.Downtime.AsDuration(), m.Error)
	return m
}

// move returns a move that is done, and the bytes that the target's network card has counted meanwhile.
func (g *hogger) move(t *testing.T) (m *pb.Migration, onWire int64) {
	t.Helper()
	target := g.away()
	received := func() int64 {
		bytes, err := strconv.ParseInt(strings.TrimSpace(on(t, target, "cat /sys/class/net/eth0/statistics/rx_bytes")), 10, 64)
		must(t, err)
		return bytes
	}
	before := received()
	m = g.endMove(t, g.beginMove(t))
	must(t, expect(m.Phase == pb.Phase_PHASE_DONE, "the move failed"))
	return m, received() - before
}
