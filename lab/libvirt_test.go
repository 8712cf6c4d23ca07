//go:build xen

package lab_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

func bootWithLibvirt(t *testing.T) *lab.Lab {
	l := boot(t, lab.Options{})
	eachHost(t, l, func(h *lab.Host) error { return h.StartLibvirt(t.Context()) })
	t.Cleanup(func() {
		for _, h := range l.Hosts {
			if log, _ := os.ReadFile(filepath.Join(h.Dir(), "libvirtd.log")); t.Failed() {
				t.Logf("libvirt on %s:\n%s", h.Name, lastLines(string(log)))
			}
		}
	})
	return l
}

// startFencingCluster has a fence command that asks the test to pull the plug.
func startFencingCluster(t *testing.T, l *lab.Lab, agentFlags string) *cluster {
	fence := filepath.Join(l.Share, "fence")
	must(t, os.WriteFile(fence, []byte("#!/bin/sh\n"+plugScript+"\n"), 0o755))
	c := startCluster(t, l, agentFlags, "--fence-command", fence, "--fence-timeout", "10m")
	c.run(t, "set", "mode=caps", "smoothing=10s")
	return c
}

// pullPlug cuts a host's power, and calls meanwhile before it lets the fence succeed.
func (c *cluster) pullPlug(t *testing.T, h *lab.Host, meanwhile func()) {
	c.run(t, "set", "stale_after=20s", "fence_after=20s")
	on(t, h, "sync")
	h.Kill()
	fence := filepath.Join(c.Share, "fence."+h.Name)
	eventually(t, "the fence command", func() error { return os.Remove(fence + ".asked") })
	meanwhile()
	c.run(t, "set", "stale_after=1m", "fence_after=24h")
	must(t, os.WriteFile(fence+".off", nil, 0o644))
}

func xmlFile(t *testing.T, c *cluster, guest lab.Guest) (here, inDom0 string) {
	here = filepath.Join(c.Share, guest.Name+".xml")
	must(t, os.WriteFile(here, []byte(guest.XML()), 0o644))
	return here, "/mnt/" + guest.Name + ".xml"
}

const tag = "<metadata><shop:tag xmlns:shop='http://example.org/shop'>kept</shop:tag></metadata>"

// define starts a persistent guest with metadata and autostart.
func define(t *testing.T, c *cluster, h *lab.Host, guest lab.Guest) {
	guest.Extra = tag
	_, file := xmlFile(t, c, guest)
	on(t, h, fmt.Sprintf("%s 'define %s; autostart %s; start %[3]s'", lab.Virsh, file, guest.Name))
	eventually(t, guest.Name+" to boot", func() error { return expect(len(h.Ticks(guest.Name)) > 0, "its console is empty") })
}

// expectDefinedOn waits until one host alone has the guest, by xl and by virsh, as define made it.
func expectDefinedOn(t *testing.T, c *cluster, guest string, want *lab.Host, autostart string) {
	t.Helper()
	eventually(t, guest+" to be on "+want.Name+" alone", func() error {
		if home, err := onlyCopy(t, c.Lab, guest); home != want || err != nil {
			return errors.Join(errors.New("it does not run there alone"), err)
		}
		for _, h := range c.Hosts {
			said, err := h.Run(t.Context(), fmt.Sprintf("%s 'dominfo %s; dumpxml --inactive %[2]s; domjobinfo %[2]s'", lab.Virsh, guest))
			said = strings.Join(strings.Fields(said), " ")
			if h != want && !strings.Contains(said, "failed to get domain") {
				return fmt.Errorf("on %s, virsh says: %s", h.Name, said)
			}
			for _, words := range []string{"Persistent: yes", "Autostart: " + autostart, ">kept<", "Job type: None", "CPU(s): 1"} {
				if h == want && (!strings.Contains(said, words) || strings.Contains(said, "State: paused") || err != nil) {
					return fmt.Errorf("on %s, virsh does not say %q: %s", h.Name, words, said)
				}
			}
		}
		return nil
	})
}

func removeGuests(t *testing.T, c *cluster) {
	eachHost(t, c.Lab, func(h *lab.Host) error {
		_, err := h.Run(t.Context(), `for name in $(`+lab.Virsh+`list --all --name); do [ $name = Domain-0 ] || `+lab.Virsh+`"destroy $name; undefine $name"; done; :`)
		return errors.Join(err, h.DestroyGuests(t.Context()))
	})
}

// TestLibvirt's parts can be run alone, as with -run Libvirt$/Fence.
func TestLibvirt(t *testing.T) {
	c := startFencingCluster(t, bootWithLibvirt(t), measuring)
	for _, part := range []struct {
		name string
		test func(*testing.T, *cluster)
	}{{"Balance", testLibvirtBalance}, {"Drain", testMixedDrain}, {"Job", testLibvirtJob}, {"Stopped", testStoppedLibvirt}, {"Fence", testLibvirtFence}} {
		t.Run(part.name, func(t *testing.T) {
			defer removeGuests(t, c)
			defer c.run(t, "set", "mode=caps")
			part.test(t, c)
		})
	}
}

// testLibvirtMove is short enough for make test-xen.
func testLibvirtMove(t *testing.T, c *cluster) {
	eachHost(t, c.Lab, func(h *lab.Host) error { return h.StartLibvirt(t.Context()) })
	define(t, c, c.Hosts[0], lab.Guest{Name: "virt", Work: lab.Steady(0.02)})
	c.move(t, "virt", c.Hosts[1])
	expectDefinedOn(t, c, "virt", c.Hosts[1], "enable")
	expectOneLife(t, c.Lab, "virt")
	removeGuests(t, c)
}

func testLibvirtBalance(t *testing.T, c *cluster) {
	crowded, empty := c.Hosts[0], c.Hosts[1]
	define(t, c, crowded, lab.Guest{Name: "a"})
	define(t, c, crowded, lab.Guest{Name: "b"})
	c.retry(t, "vm", "pin", "b")
	on(t, crowded, "xl sched-credit -d a -w 300")
	before := rates(t, c.Lab, 5, "a", "b")
	c.run(t, "set", "mode=full", "hold_time=0s")
	expectDefinedOn(t, c, "a", empty, "enable")
	expectDefinedOn(t, c, "b", crowded, "enable")
	expectOneLife(t, c.Lab, "a")
	after := rates(t, c.Lab, 5, "a", "b")
	t.Logf("the consoles show %v, and then %v", before, after)
	must(t, expect(min(after["a"], after["b"]) > 1.2*min(before["a"], before["b"]), "the minimum yield has not risen"))
	c.says(t, `"weight": 300`, "vm", "show", "a", "-o", "json")
	c.says(t, "it answers on host1", "doctor")
}

func testMixedDrain(t *testing.T, c *cluster) {
	drained, other := c.Hosts[0], c.Hosts[1]
	define(t, c, drained, lab.Guest{Name: "defined", Work: lab.Steady(0.02)})
	_, file := xmlFile(t, c, lab.Guest{Name: "transient", Work: lab.Steady(0.02)})
	on(t, drained, lab.Virsh+"create "+file)
	must(t, drained.StartGuests(t.Context(), lab.Guest{Name: "plain", Work: lab.Steady(0.02)}))
	c.says(t, "Can move: yes", "vm", "show", "plain")
	c.run(t, "set", "mode=full")
	t.Log(c.run(t, "host", "drain", drained.Name))
	defer c.run(t, "host", "uncordon", drained.Name)
	expectDefinedOn(t, c, "defined", other, "enable")
	for _, name := range []string{"defined", "transient", "plain"} {
		expectOnlyOn(t, c, name, other)
		expectOneLife(t, c.Lab, name)
	}
	transient := strings.Fields(on(t, other, lab.Virsh+"list --transient --name"))
	must(t, expect(slices.Contains(transient, "transient") && !slices.Contains(transient, "defined"), "the transient guests are %v", transient))
}

func testLibvirtJob(t *testing.T, c *cluster) {
	file, _ := xmlFile(t, c, lab.Guest{Name: "task", Work: lab.Steady(0.02)})
	c.retry(t, "job", "submit", "render", "--tasks", "2", "--no-queue", "--wait", "--config", file)
	listed := func() string {
		return on(t, c.Hosts[0], lab.Virsh+"list --all") + on(t, c.Hosts[1], lab.Virsh+"list --all")
	}
	must(t, expect(strings.Count(listed(), "render-") == 2, "virsh lists %s", listed()))
	expectOneLife(t, c.Lab, "render-1")
	c.run(t, "job", "stop", "render", "--wait")
	must(t, expect(!strings.Contains(listed(), "render-"), "virsh lists %s", listed()))
}

// testStoppedLibvirt also leaves a managed save on the target, from which the guest's next start there would bring old memory back.
func testStoppedLibvirt(t *testing.T, c *cluster) {
	source, target := c.Hosts[0], c.Hosts[1]
	guest := lab.Guest{Name: "saved", Work: lab.Steady(0.02)}
	define(t, c, source, guest)
	on(t, source, lab.Virsh+"dumpxml --inactive saved >/mnt/same.xml; "+lab.Virsh+"destroy saved")
	on(t, target, lab.Virsh+"'define /mnt/same.xml; start saved'; sleep 2; "+lab.Virsh+"managedsave saved")
	on(t, source, lab.Virsh+"start saved")

	on(t, target, "kill -STOP $(cat /run/libvirtd.pid)")
	c.says(t, "libvirt did not answer", "alert", "list")
	c.refused(t, "may be hung", "vm", "migrate", "saved", target.Name)
	on(t, target, "kill -CONT $(cat /run/libvirtd.pid)")
	c.move(t, "saved", target)
	expectDefinedOn(t, c, "saved", target, "enable")
	must(t, expect(strings.Contains(strings.Join(strings.Fields(on(t, target, lab.Virsh+"dominfo saved")), " "), "Managed save: no"), "the image is still there"))
	eventually(t, "the image to be deleted", func() error {
		found := on(t, target, "find /var/lib/libvirt/libxl -name '*.save'")
		return expect(found == "", "there is %s", found)
	})
}

func testLibvirtFence(t *testing.T, c *cluster) {
	survivor, victim := c.Hosts[0], c.Hosts[1]
	define(t, c, victim, lab.Guest{Name: "db", Work: lab.Steady(0.1)})
	c.retry(t, "vm", "set", "db", "--restart")
	expectDefinedOn(t, c, "db", victim, "disable")
	on(t, victim, lab.Virsh+"desc db --config edited")
	eventually(t, "the cluster to take the edit", func() error {
		return expect(strings.Count(c.run(t, "events", "--limit", "0"), "vm.definition") >= 2, "it has not")
	})
	c.run(t, "set", "mode=full")
	c.pullPlug(t, victim, func() {})
	eventually(t, "db to restart", func() error { return expect(len(survivor.Ticks("db")) > 0, "its console is empty") })
	must(t, expect(strings.Contains(on(t, survivor, lab.Virsh+"desc db --config"), "edited"), "it was restarted from an old definition"))

	// libvirt starts before the agent, and so decides alone what to start.
	ticks := len(victim.Ticks("db"))
	must(t, victim.Boot(t.Context()))
	must(t, victim.StartLibvirt(t.Context()))
	c.startAgent(t, victim)
	expectDefinedOn(t, c, "db", survivor, "disable")
	must(t, expect(len(victim.Ticks("db")) == ticks, "a second copy has run"))
	c.run(t, "vm", "set", "db", "--restart=false")
	expectDefinedOn(t, c, "db", survivor, "enable")
}

// TestLibvirtConformance runs xenctl's suite in the first dom0, with the second as its target.
func TestLibvirtConformance(t *testing.T) {
	l := bootWithLibvirt(t)
	must(t, l.InstallTest(t.Context(), "github.com/vcsched/vcsched/xenctl/internal/conformance"))
	source, target := l.Hosts[0], l.Hosts[1]
	t.Log(on(t, source, "libvirtd --version"))
	command := func(h *lab.Host, test string) string {
		return fmt.Sprintf("conformance.test -test.v -test.run %s -test.timeout 25m -scheduler %s -peer %s:7000", test, h.Scheduler, target.Address)
	}
	_, err := target.StartDaemon(t.Context(), "conformance", command(target, "Serve"))
	must(t, err)
	var output strings.Builder
	err = source.Stream(t.Context(), command(source, "Libvirt"), io.MultiWriter(&output, t.Output()))
	if err != nil || !strings.Contains(output.String(), "--- PASS: TestLibvirt/Migration") {
		t.Errorf("conformance failed: %v", err)
	}
}
