//go:build xen

package lab_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

// testXendomains follows one guest of /etc/xen/auto, with Debian's own script and settings.
func testXendomains(t *testing.T, c *cluster) {
	first, second := c.Hosts[0], c.Hosts[1]
	must(t, os.WriteFile(filepath.Join(c.Share, "db.cfg"), []byte(lab.Guest{Name: "db", Work: lab.Steady(0.02)}.Config()), 0o644))
	on(t, first, "cp /mnt/db.cfg /etc/xen/ && ln -s ../db.cfg /etc/xen/auto/")
	eachHost(t, c.Lab, func(h *lab.Host) error {
		_, err := h.Run(t.Context(), "systemctl unmask xendomains && systemctl start xendomains")
		return err
	})
	// bootAgain returns once xendomains has done all that it will.
	bootAgain := func(h *lab.Host) {
		must(t, h.Boot(t.Context()))
		eventually(t, "xendomains", func() error { _, err := h.Run(t.Context(), "systemctl is-active xendomains"); return err })
		c.awaitHosts(t)
	}

	t.Log("a drain, a reboot and an uncordon")
	c.refused(t, "would start it again at boot, from /etc/xen/auto/db.cfg", "vm", "migrate", "db", second.Name)
	c.run(t, "vm", "set", "db", "--autostart")
	c.says(t, "/etc/xen/auto.vcsched/db.cfg", "host", "show", first.Name)
	c.run(t, "host", "drain", first.Name)
	must(t, first.Shutdown(t.Context()))
	bootAgain(first)
	c.run(t, "host", "uncordon", first.Name)
	expectOnlyOn(t, c, "db", second)
	expectOneLife(t, c.Lab, "db")

	t.Log("a reboot with no drain, and a restart elsewhere")
	must(t, second.StartGuests(t.Context(), lab.Guest{Name: "plain", Work: lab.Steady(0.02)}))
	c.run(t, "vm", "set", "db", "--restart")
	c.says(t, "saves its guests", "doctor")
	c.awaitRounds(t, 2)
	must(t, second.Shutdown(t.Context()))
	ranThere, ranHere := len(second.Ticks("db")), len(first.Ticks("db"))
	c.run(t, "set", "stale_after=20s")
	c.retry(t, "host", "confirm-down", second.Name)
	eventually(t, "db to restart", func() error { return expect(len(first.Ticks("db")) > ranHere, "it has not") })
	c.run(t, "set", "stale_after=1m")
	bootAgain(second)
	expectOnlyOn(t, c, "db", first)
	must(t, expect(len(second.Ticks("db")) == ranThere, "the saved copy of db has run"))
	// xendomains saves a guest that came by migration like any other, and still restores those that stayed.
	expectOnlyOn(t, c, "plain", second)
	awaitNoImages := func(h *lab.Host) {
		eventually(t, "the images to be deleted", func() error {
			images := on(t, h, "find /var/lib/xen/save* -type f")
			return expect(images == "", "there are %s", images)
		})
	}
	awaitNoImages(second)

	t.Log("a reboot after which the agent cannot start")
	must(t, first.StartGuests(t.Context(), lab.Guest{Name: "other", Work: lab.Steady(0.02)}))
	c.awaitRounds(t, 2)
	// Disabled, it is not waited for, which spares two minutes.
	on(t, first, "systemctl disable vcsched-agent")
	must(t, first.Shutdown(t.Context()))
	ticks := first.Ticks("db")
	must(t, first.Boot(t.Context()))
	eventually(t, "xendomains", func() error { _, err := first.Run(t.Context(), "systemctl is-active xendomains"); return err })
	expectOnlyOn(t, c, "other", first)
	on(t, first, "test -s /var/lib/xen/save.vcsched-held/db && ! xl list db")
	on(t, first, "systemctl enable --now vcsched-agent")
	awaitNoImages(first)
	eventually(t, "db to be restored", func() error { return expect(len(first.Ticks("db")) > len(ticks), "it has not") })
	before, after := ticks[len(ticks)-1], first.Ticks("db")[len(ticks)]
	must(t, expect(after.Count > before.Count, "it has booted afresh: %v follows %v", after, before))
	expectOnlyOn(t, c, "db", first)

	t.Log("a power cut with no fence")
	c.run(t, "vm", "set", "db", "--restart=false")
	on(t, first, "sync")
	first.Kill()
	ranHere = len(first.Ticks("db"))
	bootAgain(first)
	eventually(t, "vcsched to start db", func() error { return expect(len(first.Ticks("db")) > ranHere, "it has not") })
	expectOnlyOn(t, c, "db", first)

	t.Log("handing it back")
	c.retry(t, "vm", "set", "db", "--autostart=false")
	eventually(t, "its file to go back", func() error { _, err := first.Run(t.Context(), "test -s /etc/xen/auto/db.cfg"); return err })
}
