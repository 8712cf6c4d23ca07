//go:build xen

package lab_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

// TestHosts runs vcsched beside what real hosts run. Its parts can be run alone, as with -run Hosts/Owned.
func TestHosts(t *testing.T) {
	l := boot(t, lab.Options{Systemd: true, CPUFlags: []string{"", "+popcnt,+ssse3"}})
	must(t, l.Install(t.Context(), "github.com/vcsched/vcsched/cmd/vcsched"))
	installUnits(t, l)
	fence := filepath.Join(l.Share, "fence")
	must(t, os.WriteFile(fence, []byte("#!/bin/sh\n"+plugScript+"\n"), 0o755))
	c := startCluster(t, l, bySystemd, "--fence-command", fence, "--fence-timeout", "10m")
	c.run(t, "set", "mode=caps", "smoothing=10s", "fence_after=24h")
	for _, part := range []struct {
		name string
		test func(*testing.T, *cluster)
	}{{"Owned", testOwned}, {"Ties", testTies}, {"Xendomains", testXendomains}} {
		passed := t.Run(part.name, func(t *testing.T) {
			part.test(t, c)
			eachHost(t, l, func(h *lab.Host) error { return h.DestroyGuests(t.Context()) })
		})
		if !passed {
			return
		}
	}
}

// installUnits puts the package's units in place, which is far quicker than dpkg under emulation.
func installUnits(t *testing.T, l *lab.Lab) {
	must(t, os.CopyFS(filepath.Join(l.Share, "units"), os.DirFS("../packaging/systemd")))
	eachHost(t, l, func(h *lab.Host) error {
		_, err := h.Run(t.Context(), `set -e; cd /etc/systemd/system; mkdir xendomains.service.d vcsched-agent.service.d
			ln -s /mnt/bin/vcsched /usr/bin/
			cp /mnt/units/vcsched-agent.service .
			cp /mnt/units/xendomains.conf xendomains.service.d/vcsched.conf
			printf '%s\n' '[Service]' ExecStart= 'ExecStart=/usr/bin/vcsched agent --sample-period 200ms --report-interval 4s' \
				'Environment=GOGC=400 GODEBUG=asyncpreemptoff=1' StandardOutput=append:/mnt/`+h.Name+`/agent.log >vcsched-agent.service.d/lab.conf`)
		return err
	})
}

// refused waits until a command fails with some words, as it does once the reports have caught up.
func (c *cluster) refused(t *testing.T, words string, args ...string) {
	t.Helper()
	eventually(t, strings.Join(args, " ")+" to be refused", func() error {
		output, err := c.try(args...)
		if err == nil {
			t.Fatalf("%q worked: %s", args, output)
		}
		return expect(strings.Contains(output, words), "it says %s", output)
	})
}

// says waits until a command prints some words, however spaced, and whether or not it fails.
func (c *cluster) says(t *testing.T, words string, args ...string) {
	t.Helper()
	eventually(t, fmt.Sprintf("%q to say %q", args, words), func() error {
		output, _ := c.try(args...)
		return expect(strings.Contains(strings.Join(strings.Fields(output), " "), words), "it says %s", output)
	})
}

func expectOnlyOn(t *testing.T, c *cluster, guest string, want *lab.Host) {
	t.Helper()
	if home, err := onlyCopy(t, c.Lab, guest); home != want || err != nil {
		t.Fatalf("%s is not on %s alone: %v", guest, want.Name, err)
	}
}

func testOwned(t *testing.T, c *cluster) {
	h, empty := c.Hosts[0], c.Hosts[1]
	const virsh = lab.Virsh
	must(t, h.StartLibvirt(t.Context()))
	_, file := xmlFile(t, c, lab.Guest{Name: "owned", Extra: `<metadata><nova:instance xmlns:nova="http://openstack.org/xmlns/libvirt/nova/1.1"/></metadata>`})
	on(t, h, virsh+"'define "+file+"; start owned'")
	must(t, h.StartGuests(t.Context(), lab.Guest{Name: "rival"}))
	c.retry(t, "vm", "pin", "rival")
	c.run(t, "vm", "set", "rival", "--priority", "3")
	// Protective sharing would leave each its plain half, for as long as it may be queueing work.
	c.run(t, "set", "mode=full", "hold_time=0s", "sharing=equal")
	defer c.run(t, "set", "mode=caps", "sharing=protective")

	c.refused(t, "OpenStack owns it", "vm", "migrate", "owned", empty.Name)
	c.refused(t, "OpenStack owns it", "vm", "set", "owned", "--restart", "--config", configFile(t, lab.Guest{Name: "owned"}))
	eventually(t, "OpenStack's guest to be held to its share", func() error {
		got := rates(t, c.Lab, 8, "owned", "rival")
		return expect(got["owned"] < 0.6*got["rival"], "the consoles show %v", got)
	})
	expectOnlyOn(t, c, "owned", h)

	// libvirt builds each domain from its XML, which has no cap.
	on(t, h, "xl destroy rival")
	eventually(t, "the cap to go", func() error { return expect(caps(t, h)["owned"] == 0, "it is still there") })
	on(t, h, "xl sched-credit -d owned -c 40")
	c.says(t, "Operator's cap: 0.40", "vm", "show", "owned")
	c.awaitRounds(t, 2)
	on(t, h, virsh+"'destroy owned; start owned'")
	eventually(t, "the operator's cap to come back", func() error { return expect(caps(t, h)["owned"] == 40, "it has not") })
	on(t, h, virsh+"destroy owned && kill $(cat /run/libvirtd.pid)")
}

func testTies(t *testing.T, c *cluster) {
	older, newer := c.Hosts[0], c.Hosts[1]
	idle := lab.Steady(0.02)
	on(t, older, "cp /mnt/tiny /boot/only-here")
	must(t, older.StartGuests(t.Context(), lab.Guest{Name: "old", Work: idle},
		lab.Guest{Name: "local", Work: idle, Extra: "kernel = '/boot/only-here'"}, lab.Guest{Name: "driver", Work: idle, Extra: "driver_domain = 1"}))
	must(t, newer.StartGuests(t.Context(), lab.Guest{Name: "new", Work: idle}))

	c.says(t, "host2 lacks /boot/only-here", "doctor")
	c.refused(t, `lacks the file "/boot/only-here"`, "vm", "migrate", "local", newer.Name)
	c.refused(t, "lacks CPU features", "vm", "migrate", "new", older.Name)
	if list := c.run(t, "vm", "list"); strings.Contains(list, "driver") {
		t.Errorf("a driver domain is listed as a VM:\n%s", list)
	}
	c.retry(t, "vm", "migrate", "old", newer.Name)
	c.retry(t, "vm", "migrate", "old", older.Name)
	expectOnlyOn(t, c, "old", older)
}
