//go:build xen

package lab_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

// TestLives takes a VM through its whole life under each toolstack. That toolstack, and not vcsched, says what is true.
func TestLives(t *testing.T) {
	l := bootWithLibvirt(t)
	c := startCluster(t, l, dozing)
	guest, xml := lab.Guest{Name: "life", Work: lab.Steady(0.02)}, filepath.Join(t.TempDir(), "guest.xml")
	must(t, os.WriteFile(xml, []byte(guest.XML()), 0o644))
	for _, kind := range []struct{ name, config, list string }{
		{"xl", configFile(t, guest), `xl list | awk '$1 == "life" {print $2}'`},
		// This lists a definition that is left behind too.
		{"libvirt", xml, lab.Virsh + `list --all | awk '$2 == "life" {print $1}'`},
	} {
		t.Run(kind.name, func(t *testing.T) { testLife(t, c, kind.config, kind.list) })
	}
}

// testLife takes a command that prints the domain id of each guest named life.
func testLife(t *testing.T, c *cluster, config, list string) {
	// expectOn takes nil for no host, and returns the domain's id.
	expectOn := func(step string, want *lab.Host) (id string) {
		t.Helper()
		for _, h := range c.Hosts {
			ids, err := h.Run(t.Context(), list)
			must(t, err)
			if h == want {
				id = strings.TrimSpace(ids)
			}
			if count := len(strings.Fields(ids)); count > 1 || (count == 1) != (h == want) {
				t.Fatalf("after %s, %s has the domains %q", step, h.Name, ids)
			}
		}
		if want != nil {
			expectOnlyOn(t, c, "life", want)
		} else if _, err := onlyCopy(t, c.Lab, "life"); err == nil {
			t.Fatalf("after %s, xl still lists it", step)
		}
		return id
	}
	first, second := c.Hosts[0], c.Hosts[1]
	c.retry(t, "vm", "create", "-f", config, "--host", first.Name, "--dry-run")
	t.Log(c.run(t, "vm", "create", "-f", config, "--host", first.Name))
	expectOn("create", first)
	c.run(t, "vm", "stop", "life")
	expectOn("stop", nil)
	c.says(t, "stopped", "vm", "list")
	c.run(t, "vm", "start", "life", "--host", second.Name)
	before := expectOn("start", second)
	c.run(t, "vm", "reboot", "life")
	if after := expectOn("reboot", second); after == before {
		t.Errorf("it is still domain %s", before)
	}
	c.run(t, "vm", "stop", "life", "--force")
	c.run(t, "vm", "delete", "life")
	expectOn("delete", nil)
	c.refused(t, "no VM is named", "vm", "show", "life")
}
