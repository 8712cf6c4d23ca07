//go:build xen

package lab_test

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

// The fence and maintenance commands ask the test to pull the plug, and wait for its word.
const plugScript = `: >"$0.$1.asked"; until [ -e "$0.$1.off" ]; do sleep 1; done`

func TestOperations(t *testing.T) {
	l := boot(t, lab.Options{})
	fence, maintain := filepath.Join(l.Share, "fence"), filepath.Join(l.Share, "maintain")
	for _, path := range []string{fence, maintain} {
		must(t, os.WriteFile(path, []byte("#!/bin/sh\n"+plugScript+"\n"), 0o755))
	}
	c := startCluster(t, l, measuring, "--fence-command", fence, "--fence-timeout", "10m", "--maintenance-command", maintain)
	c.run(t, "set", "mode=caps", "smoothing=10s")
	for _, step := range []struct {
		name string
		test func(*testing.T, *cluster)
	}{{"Drain", testDrain}, {"Cycle", testCycle}, {"Fence", testFence}, {"Job", testJob}, {"Restore", testRestore}} {
		if !t.Run(step.name, func(t *testing.T) { step.test(t, c) }) {
			return
		}
	}
}

func configFile(t *testing.T, guest lab.Guest) string {
	path := filepath.Join(t.TempDir(), "guest.cfg")
	must(t, os.WriteFile(path, []byte(guest.Config()), 0o644))
	return path
}

func testJob(t *testing.T, c *cluster) {
	c.retry(t, "job", "submit", "mpi", "--tasks", "2", "--no-queue", "--wait", "--config", configFile(t, lab.Guest{Name: "task"}))
	first, err := onlyCopy(t, c.Lab, "mpi-0")
	must(t, err)
	second, err := onlyCopy(t, c.Lab, "mpi-1")
	must(t, err)
	if first == second {
		t.Fatalf("both tasks are on %s", first.Name)
	}

	// The rival halves one task's yield. The other has its host to itself, and must keep in step.
	must(t, first.StartGuests(t.Context(), lab.Guest{Name: "rival"}))
	eventually(t, "the tasks to run level", func() error {
		got := rates(t, c.Lab, 40, "mpi-0", "mpi-1", "rival") // long enough for probes to be paid back
		t.Logf("beside a rival: %v", got)
		return expect(math.Abs(got["mpi-0"]-got["mpi-1"]) <= 0.08 && min(got["mpi-0"], got["rival"]) > 0.35, "they get %v", got)
	})
	eventually(t, "a cap between probes", func() error {
		limit := caps(t, second)["mpi-1"]
		return expect(limit > 0 && limit < 65, "the task that is alone has a cap of %d", limit)
	})

	c.run(t, "job", "stop", "mpi", "--wait")
	if here, there := guests(t, first), guests(t, second); len(here) != 1 || len(there) != 0 {
		t.Errorf("after the job, the hosts hold %v and %v", here, there)
	}
	must(t, first.DestroyGuests(t.Context()))
}

func testDrain(t *testing.T, c *cluster) {
	drained, other := c.Hosts[0], c.Hosts[1]
	must(t, drained.StartGuests(t.Context(), lab.Guest{Name: "web", Work: lab.Steady(0.1), VCPUs: 2}))
	c.retry(t, "explain", "web")
	c.run(t, "set", "mode=full")
	t.Log(c.run(t, "host", "drain", drained.Name))
	if home, err := onlyCopy(t, c.Lab, "web"); home != other || len(guests(t, drained)) != 0 {
		t.Fatalf("the drained host holds %v: %v", guests(t, drained), err)
	}
	expectOneLife(t, c.Lab, "web")
	c.run(t, "set", "mode=caps")
	c.run(t, "host", "uncordon", drained.Name)
	must(t, other.DestroyGuests(t.Context()))
}

// Each host is switched off and booted in its turn, and the leader is killed while the first is off.
func testCycle(t *testing.T, c *cluster) {
	homes := map[string]*lab.Host{"dns1": c.Hosts[0], "dns2": c.Hosts[1]}
	for name, h := range homes {
		must(t, h.StartGuests(t.Context(), lab.Guest{Name: name, Work: lab.Steady(0.1)}))
	}
	c.retry(t, "rule", "apart", "dns", "dns1", "dns2", "--soft")
	c.run(t, "vm", "pin", "dns1", "--except-drain")
	t.Log(c.run(t, "host", "drain", c.Hosts[0].Name, "--dry-run"))
	c.run(t, "host", "cycle", c.Hosts[0].Name, c.Hosts[1].Name, "--no-wait")
	for i, h := range c.Hosts {
		plug := filepath.Join(c.Share, "maintain."+h.Name)
		eventually(t, "the maintenance command", func() error { _, err := os.Stat(plug + ".asked"); return err })
		if left := guests(t, h); len(left) > 0 {
			t.Fatalf("%s is to be serviced, and holds %v", h.Name, left)
		}
		on(t, h, "sync")
		h.Kill()
		must(t, os.WriteFile(plug+".off", nil, 0o644))
		eventually(t, "the command to end", func() error {
			output, _ := c.try("host", "cycle", "--no-wait")
			return expect(strings.Contains(output, "coming back"), "%s", output)
		})
		if i == 0 {
			leader := c.status(t).Leader
			c.killController(leader)
			c.startController(t, leader)
		}
		must(t, h.Boot(t.Context()))
		c.startAgent(t, h)
	}
	t.Log(c.run(t, "host", "cycle"))
	for name, want := range homes {
		if home, err := onlyCopy(t, c.Lab, name); home != want {
			t.Errorf("%s is not back on %s: %v", name, want.Name, err)
		}
		expectOneLife(t, c.Lab, name)
	}
	t.Log(c.run(t, "migration", "list"))
	c.run(t, "rule", "remove", "dns")
	eachHost(t, c.Lab, func(h *lab.Host) error { return h.DestroyGuests(t.Context()) })
}

func testFence(t *testing.T, c *cluster) {
	survivor, victim := c.Hosts[0], c.Hosts[1]
	db := lab.Guest{Name: "db", Work: lab.Steady(0.1)}
	must(t, victim.StartGuests(t.Context(), db))
	c.retry(t, "vm", "set", "db", "--restart", "--config", configFile(t, db))
	c.run(t, "set", "mode=full", "stale_after=30s", "fence_after=30s")
	on(t, victim, "sync")

	victim.Kill()
	fence := filepath.Join(c.Share, "fence."+victim.Name)
	eventually(t, "the fence command", func() error { _, err := os.Stat(fence + ".asked"); return err })
	c.awaitRounds(t, 3)
	if early := guests(t, survivor); len(early) != 0 {
		t.Fatalf("silence alone restarted %v", early)
	}
	must(t, os.WriteFile(fence+".off", nil, 0o644))
	eventually(t, "db to restart", func() error { return expect(len(survivor.Ticks("db")) > 0, "its console is empty") })

	must(t, victim.Boot(t.Context()))
	c.startAgent(t, victim)
	c.awaitHosts(t)
	c.awaitRounds(t, 5)
	if home, err := onlyCopy(t, c.Lab, "db"); home != survivor || err != nil {
		t.Fatalf("db is not on %s alone: %v", survivor.Name, err)
	}
	for _, h := range c.Hosts {
		for i, tick := range h.Ticks("db") {
			must(t, expect(tick.Count == i+1, "db booted more than once on %s: %v", h.Name, h.Ticks("db")))
		}
	}
	c.run(t, "set", "mode=caps", "stale_after=1m")
	must(t, survivor.DestroyGuests(t.Context()))
}

// Every controller is lost, and the agents know of a gossip key and of terms that the backup does not.
func testRestore(t *testing.T, c *cluster) {
	backup := filepath.Join(c.dir, "backup")
	c.run(t, "backup", backup)
	c.run(t, "cluster", "rotate-key")
	for name := range c.controllers {
		c.killController(name)
		delete(c.controllers, name)
	}
	c.run(t, "init", "--restore", backup, "--name", "c4", "--address", lab.Address+":7410", "--data-dir", filepath.Join(c.dir, "c4"), "--role", "controller")
	c.startController(t, "c4")
	c.retry(t, "job", "submit", "after", "--tasks", "2", "--no-queue", "--wait", "--config", configFile(t, lab.Guest{Name: "task"}))
	for _, task := range []string{"after-0", "after-1"} {
		_, err := onlyCopy(t, c.Lab, task)
		must(t, err)
	}
	c.awaitHosts(t)
}
