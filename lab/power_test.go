//go:build xen

package lab_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/lab"
)

const fenceAfter = 20 * time.Second

// machine is a host whose power follows its BMC.
type machine struct {
	*lab.Host
	bmc simulatedBMC
	// running is set from the end of a boot until the power is cut.
	running atomic.Bool
}

// follow cuts the host's power and boots it as the BMC is told, and tells the BMC when the host has switched itself off.
func (m *machine) follow(ctx context.Context, t *testing.T) {
	for wait.Sleep(ctx, 100*time.Millisecond) {
		switch on := m.bmc.on(); {
		case on && m.running.Load() && m.Exited():
			_ = os.Remove(m.bmc.chassis + ".on")
			m.running.Store(false)
			t.Logf("%s has switched itself off", m.Name)
		case on == m.running.Load():
		case on:
			if err := m.Boot(ctx); err != nil && ctx.Err() == nil {
				t.Error(err)
				return
			}
			m.running.Store(true)
		default:
			m.Kill()
			m.running.Store(false)
			t.Logf("%s has lost its power", m.Name)
		}
	}
}

// TestPower gives each host a BMC on the lab's network. Its parts also run alone.
func TestPower(t *testing.T) {
	l, dir := boot(t, lab.Options{Systemd: true}), t.TempDir()
	must(t, l.Install(t.Context(), "github.com/vcsched/vcsched/cmd/vcsched"))
	installUnits(t, l)
	var machines []*machine
	for i, h := range l.Hosts {
		m := &machine{Host: h, bmc: startBMC(t, l.Start, lab.Address, 6231+i)}
		m.running.Store(true)
		must(t, os.WriteFile(filepath.Join(dir, h.Name), []byte(m.bmc.file), 0o600))
		machines = append(machines, m)
	}
	c := startCluster(t, l, bySystemd, "--bmc-dir", dir)
	var following sync.WaitGroup
	t.Cleanup(following.Wait)
	for _, m := range machines {
		following.Go(func() { m.follow(t.Context(), t) })
	}
	c.run(t, "set", "mode=full", "smoothing=10s", "hold_time=10s", "cooldown=10s", "stale_after=20s", "fence_after="+fenceAfter.String())

	t.Run("Standby", func(t *testing.T) { testStandby(t, c, machines[0], machines[1]) })
	t.Run("Alive", func(t *testing.T) { testAlive(t, c, machines[0], machines[1]) })
	t.Run("Fence", func(t *testing.T) { testFenceByIPMI(t, c, machines[0], machines[1]) })
	t.Run("Secrets", func(t *testing.T) { testSecrets(t, c) })
	t.Log(c.run(t, "events"))
}

func testStandby(t *testing.T, c *cluster, first, second *machine) {
	quiet := lab.Steady(0.05)
	defer c.run(t, "set", "power=off")
	c.run(t, "set", "power=on", "standby_after=15s")
	c.run(t, "host", "set", second.Name, "--standby")
	must(t, first.StartGuests(t.Context(), lab.Guest{Name: "a", Work: quiet}))
	c.awaitRounds(t, 10)
	shown := c.run(t, "host", "show", second.Name)
	must(t, expect(second.bmc.on() && strings.Contains(shown, "has yet to be shown to work"), "before any test of waking:\n%s", shown))

	c.run(t, "set", "power=advise")
	on(t, second.Host, exportNFS)
	c.says(t, "it serves storage: NFS exports", "host", "show", second.Name)
	c.refused(t, "it serves storage", "host", "power", second.Name, "off")
	// Only a shutdown in order gets a write that nobody has flushed to the disk.
	on(t, second.Host, "rpc.nfsd 0 && sysctl -w vm.dirty_writeback_centisecs=0 && echo kept >/root/unflushed")
	c.retry(t, "host", "power", second.Name, "off")
	eventually(t, "the power to go", func() error { return expect(!second.running.Load(), "it runs") })
	t.Logf("its console ends with:\n%s", second.Console()[max(0, len(second.Console())-300):])
	must(t, expect(strings.Contains(c.run(t, "host", "power", second.Name, "status"), "is off"), "its BMC does not show it off"))
	t.Log(c.run(t, "host", "power", second.Name, "on"))
	eventually(t, "the host to boot", func() error { return expect(second.running.Load(), "it has not") })
	on(t, second.Host, "grep kept /root/unflushed")
	must(t, second.StartGuests(t.Context(), lab.Guest{Name: "b", Work: quiet}))
	c.retry(t, "explain", "b")

	c.run(t, "set", "power=on")
	eventually(t, "the quiet host to be switched off", func() error {
		return expect(!second.running.Load() && c.status(t).StandbyHosts == 1, "%s", c.run(t, "host", "show", second.Name))
	})
	must(t, expect(len(guests(t, first.Host)) == 2, "%s holds %v", first.Name, guests(t, first.Host)))
	expectOneLife(t, c.Lab, "b")
	t.Log(c.run(t, "status"))

	must(t, first.SetWork(t.Context(), "a", lab.Steady(1)))
	must(t, first.SetWork(t.Context(), "b", lab.Steady(1)))
	rose := time.Now()
	eventually(t, "the host to be switched on", func() error { return expect(second.bmc.on(), "%s", c.run(t, "status")) })
	t.Logf("it was switched on %v after the demand rose", time.Since(rose).Round(time.Second))
	eventually(t, "it to be given a guest", func() error {
		if !second.running.Load() {
			return expect(false, "it is booting")
		}
		here, there := guests(t, first.Host), guests(t, second.Host)
		return expect(len(here) == 1 && len(there) == 1 && len(c.status(t).Migrations) == 0, "the hosts hold %v and %v", here, there)
	})
	t.Logf("it had a guest after %v:\n%s", time.Since(rose).Round(time.Second), c.run(t, "host", "show", second.Name))
	must(t, expect(second.bmc.cuts() == 0, "standby cut the power %d times", second.bmc.cuts()))
	expectOneLife(t, c.Lab, "a")
	expectOneLife(t, c.Lab, "b")
	eachHost(t, c.Lab, func(h *lab.Host) error { return h.DestroyGuests(t.Context()) })
}

func testFenceByIPMI(t *testing.T, c *cluster, victim, survivor *machine) {
	db := lab.Guest{Name: "db", Work: lab.Steady(0.1)}
	c.run(t, "set", "mode=caps")
	must(t, victim.StartGuests(t.Context(), db))
	c.retry(t, "vm", "set", "db", "--restart", "--config", configFile(t, db))

	on(t, victim.Host, "sync")
	must(t, victim.Freeze())
	froze := time.Now()
	eventually(t, "db to restart", func() error { return expect(len(survivor.Ticks("db")) > 0, "its console is empty") })
	must(t, expect(!victim.bmc.on() && !victim.running.Load(), "db was restarted while its host had power"))
	t.Logf("db ran again %v after its host froze", time.Since(froze).Round(time.Second))

	t.Log(c.run(t, "host", "power", victim.Name, "on"))
	eventually(t, "the host to be taken back", func() error {
		return expect(victim.running.Load() && strings.Contains(c.run(t, "events"), "host.return"), "%s", c.run(t, "host", "list"))
	})
	c.awaitRounds(t, 3)
	if home, err := onlyCopy(t, c.Lab, "db"); home != survivor.Host || err != nil {
		t.Fatalf("db is not on %s alone: %v", survivor.Name, err)
	}
	for _, h := range c.Hosts {
		for i, tick := range h.Ticks("db") {
			must(t, expect(tick.Count == i+1, "db booted more than once on %s: %v", h.Name, h.Ticks("db")))
		}
	}
}

func testSecrets(t *testing.T, c *cluster) {
	findings, _ := c.try("doctor")
	must(t, expect(strings.Contains(findings, "these answer the leader: host1, host2"), "doctor says:\n%s", findings))
	bundle := filepath.Join(c.dir, "bundle.tar.gz")
	c.run(t, "support-bundle", bundle)
	packed, err := exec.Command("tar", "-xzOf", bundle).Output()
	must(t, err)
	must(t, expect(strings.Contains(string(packed), "host1") && !strings.Contains(string(packed), bmcPassword), "the bundle lacks the hosts, or has the password"))
	// The controllers' logs and Raft stores are all in this folder.
	found, _ := exec.Command("grep", "-rlF", bmcPassword, c.dir).Output()
	must(t, expect(len(found) == 0, "the password is in %s", found))
}
