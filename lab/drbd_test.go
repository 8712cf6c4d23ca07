//go:build xen

package lab_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

// mirror makes an empty resource, and promotes it on the first host.
func mirror(t *testing.T, l *lab.Lab, resource string, minor int) lab.Disk {
	eachHost(t, l, func(h *lab.Host) error { return h.StartMirror(t.Context(), resource, minor, true) })
	on(t, l.Hosts[0], fmt.Sprintf("r=%s; drbdadm wait-connect $r && drbdadm -- --clear-bitmap new-current-uuid $r && drbdadm primary $r", resource))
	return lab.Disk{Path: fmt.Sprint("/dev/drbd", minor), Backend: lab.Kernel}
}

// expectPrimary waits until DRBD itself says that a resource is in sync, with one primary, and that it allows no second.
func expectPrimary(t *testing.T, l *lab.Lab, resource string, want *lab.Host) {
	t.Helper()
	eventually(t, resource+" to be primary on "+want.Name+" alone", func() error {
		for _, h := range l.Hosts {
			said := strings.Fields(on(t, h, fmt.Sprintf("r=%s; drbdadm role $r; drbdadm dstate $r; drbdsetup show $r | grep two-primaries || drbdadm cstate $r", resource)))
			roles := map[bool]string{true: "Primary/Secondary", false: "Secondary/Primary"}[h == want]
			if strings.Join(said, " ") != roles+" UpToDate/UpToDate Connected" {
				return fmt.Errorf("%s says %q", h.Name, said)
			}
		}
		return nil
	})
}

// TestDRBD's parts can be run alone, as with -run DRBD/Writer.
func TestDRBD(t *testing.T) {
	c := startFencingCluster(t, bootWithLibvirt(t), dozing)
	t.Run("XL", func(t *testing.T) {
		defer removeGuests(t, c)
		mirror(t, c.Lab, "scripted", 1)
		plain := mirror(t, c.Lab, "plain", 2)
		must(t, c.Hosts[0].StartGuests(t.Context(), lab.Guest{Name: "two", Work: lab.Steady(0.02), Extra: "disk = ['drbd:scripted,xvda,w', '" + plain.Path + ",,xvdb']"}))
		for _, target := range []*lab.Host{c.Hosts[1], c.Hosts[0]} {
			c.move(t, "two", target)
			expectOnlyOn(t, c, "two", target)
			expectPrimary(t, c.Lab, "scripted", target)
			expectPrimary(t, c.Lab, "plain", target)
		}
		expectOneLife(t, c.Lab, "two")
		c.says(t, "every resource is in sync", "doctor")
		must(t, c.Hosts[0].DestroyGuests(t.Context()))
		eachHost(t, c.Lab, func(h *lab.Host) error { _, err := h.Run(t.Context(), "drbdadm secondary all"); return err })
		eachHost(t, c.Lab, func(h *lab.Host) error { _, err := h.Run(t.Context(), "drbdadm down all"); return err })
	})
	t.Run("Writer", func(t *testing.T) { testMirroredWriter(t, c) })
}

// testMirroredWriter has a Linux guest of libvirt's, which never flushes what it writes.
func testMirroredWriter(t *testing.T, c *cluster) {
	first, second := c.Hosts[0], c.Hosts[1]
	define(t, c, first, lab.Guest{Name: "db", Linux: true, Work: lab.Steady(0.01), Disks: []lab.Disk{mirror(t, c.Lab, "db", 0)}})
	awaitCheck(t, first)
	c.retry(t, "vm", "set", "db", "--restart")
	_ = t.Run("Moves", func(t *testing.T) {
		for _, target := range []*lab.Host{second, first} {
			c.move(t, "db", target)
			t.Logf("on %s it has read %d rounds back whole", target.Name, awaitCheck(t, target))
			expectDefinedOn(t, c, "db", target, "disable")
			expectPrimary(t, c.Lab, "db", target)
		}
		expectOneLife(t, c.Lab, "db")
		t.Log(c.run(t, "migration", "list"))
	}) && t.Run("Alone", func(t *testing.T) { testWritingAlone(t, c) }) && t.Run("PowerCut", func(t *testing.T) { testMirroredRestart(t, c) })
}

// awaitCheck returns the rounds that the guest has written, once it has read them all back on a host.
func awaitCheck(t *testing.T, h *lab.Host) int {
	earlier := len(h.DiskChecks("db"))
	eventually(t, "it to read its disk on "+h.Name, func() error { return expect(len(h.DiskChecks("db")) > earlier, "it has not") })
	last := h.DiskChecks("db")[earlier]
	must(t, expect(last.Damaged == 0, "on %s, %d sectors have read back wrong", h.Name, last.Damaged))
	return last.Rounds
}

// Without its peer, the guest writes on once the cluster knows of that.
func testWritingAlone(t *testing.T, c *cluster) {
	first, second := c.Hosts[0], c.Hosts[1]
	must(t, second.Cut())
	c.says(t, "without its peer, whose copy is now old", "events")
	c.says(t, "MirrorDegraded", "alert", "list")
	c.says(t, "db would not be started again", "alert", "list")
	awaitCheck(t, first)
	must(t, second.Mend())
	expectPrimary(t, c.Lab, "db", first)
	c.says(t, "db is in sync again", "events")
}

func testMirroredRestart(t *testing.T, c *cluster) {
	first, second := c.Hosts[0], c.Hosts[1]
	c.run(t, "set", "mode=full")
	expectDefinedOn(t, c, "db", first, "disable")
	c.pullPlug(t, first, func() {
		checks := first.DiskChecks("db")
		rounds := checks[len(checks)-1].Rounds
		on(t, second, fmt.Sprintf("dd if=/dev/loop4 of=/mnt/survived bs=512 skip=%d count=%d", 33<<20/512, rounds))
		survived, err := os.ReadFile(filepath.Join(c.Share, "survived"))
		must(t, err)
		for round := 1; round <= rounds; round++ { // as in guest/diary.c
			must(t, expect(binary.LittleEndian.Uint32(survived[(round-1)*512:]) == uint32(round*128+1)*2654435761, "the survivor lacks round %d of %d", round, rounds))
		}
		t.Logf("the survivor has all %d rounds that the guest had reported", rounds)
	})
	awaitCheck(t, second)
	must(t, first.Boot(t.Context()))
	must(t, first.StartMirror(t.Context(), "db", 0, false))
	must(t, first.StartLibvirt(t.Context()))
	c.startAgent(t, first)
	expectPrimary(t, c.Lab, "db", second)
	expectDefinedOn(t, c, "db", second, "disable")
}
