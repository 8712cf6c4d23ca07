//go:build xen

package lab_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

// TestDisks keeps guests' disks on NFS. Its parts can be run alone, as with -run Disks/hvm.
func TestDisks(t *testing.T) {
	c := startCluster(t, boot(t, lab.Options{}), dozing)
	shareDisks(t, c)
	t.Run("Ties", func(t *testing.T) { testDiskTies(t, c) })
	// One at a time: Linux guests that share an emulated core take many minutes to boot.
	for _, kind := range []string{"pvh", "pv", "hvm"} {
		t.Run(kind, func(t *testing.T) { testHandover(t, c, kind, 7) })
	}
}

// The grace period, in which a new server lets nobody write, is cut to its least.
//
//nolint:misspell // exportfs is a command.
const exportNFS = `set -e; mkdir -p /srv/guests; modprobe nfsd; mount -t nfsd nfsd /proc/fs/nfsd
echo 10 >/proc/fs/nfsd/nfsv4gracetime; truncate -s 40M /srv/guests/device.img
exportfs -o rw,async,no_root_squash,no_subtree_check,fsid=0 192.0.2.0/24:/srv/guests; rpc.mountd -N 3; rpc.nfsd -N 3 2`

// slowQEMU keeps its disks for a while after xl has told it to end.
const slowQEMU = `#!/bin/sh
trap 'sleep 12; kill -HUP $qemu; exit' HUP
/usr/libexec/xen-qemu-system-i386 "$@" &
qemu=$!
wait
`

// shareDisks mounts the first host's export as /nfs on every host, with a block device over one of its files.
// It makes both back ends slow to let a disk go, and dom0 slow to write it out, so that a move which relies on either gives stale reads.
func shareDisks(t *testing.T, c *cluster) {
	on(t, c.Hosts[0], exportNFS)
	must(t, os.WriteFile(filepath.Join(c.Share, "slow-qemu"), []byte(slowQEMU), 0o755))
	for _, h := range c.Hosts {
		on(t, h, `set -e; mkdir -p /nfs; modprobe nfsv4; mount -t nfs4 `+c.Hosts[0].Address+`:/ /nfs; losetup /dev/loop7 /nfs/device.img
			sysctl -q vm.dirty_expire_centisecs=360000; sed -i '1a [ "$1" != remove ] || sleep 12' /etc/xen/scripts/block`)
	}
	c.retry(t, "set", "shared_disks=/dev/loop7")
	for _, h := range c.Hosts {
		c.says(t, "on /nfs", "host", "show", h.Name, "-o", "json")
	}
}

// move waits out refusals, which pass once the reports have caught up. A move that fails ends the test.
func (c *cluster) move(t *testing.T, guest string, target *lab.Host) {
	t.Helper()
	eventually(t, "the move to be accepted", func() error {
		output, err := c.try("vm", "migrate", guest, target.Name)
		// Both refusals last only until the next reports.
		if !strings.Contains(output, "cannot move") && !strings.Contains(output, "no VM is named") {
			must(t, err)
		}
		return err
	})
}

// testHandover moves a guest to and fro while it writes, and never flushes, a disk of each back end.
func testHandover(t *testing.T, c *cluster, kind string, moves int) {
	defer eachHost(t, c.Lab, func(h *lab.Host) error { return h.DestroyGuests(t.Context()) })
	guest := lab.Guest{
		Name: kind, Linux: true, Type: kind, Work: lab.Steady(0.01), Extra: "device_model_override = '/mnt/slow-qemu'",
		Disks: []lab.Disk{
			{Path: "/nfs/" + kind + ".raw", Backend: lab.Raw}, {Path: "/nfs/" + kind + ".qcow2", Backend: lab.Qcow2},
			{Path: "/nfs/" + kind + ".loop", Backend: lab.Kernel}, {Path: "/dev/loop7", Backend: lab.Kernel},
		},
	}
	// expectWhole waits until the guest has read each disk back on a host, and returns whether all that it has ever read was right.
	expectWhole := func(h *lab.Host, earlier int) (whole bool) {
		eventually(t, "it to read its disks on "+h.Name, func() error {
			return expect(len(h.DiskChecks(kind)) >= earlier+2*len(guest.Disks), "it has not")
		})
		checks := h.DiskChecks(kind)
		slices.SortStableFunc(checks, func(a, b lab.DiskCheck) int { return a.Rounds - b.Rounds })
		whole = true
		for _, check := range checks[len(checks)-len(guest.Disks):] {
			if check.Damaged > 0 {
				t.Errorf("after %d rounds, %d sectors have read back wrong from %+v", check.Rounds, check.Damaged, guest.Disks[check.Disk])
				whole = false
			}
		}
		return whole
	}
	must(t, c.Hosts[0].StartGuests(t.Context(), guest))
	expectWhole(c.Hosts[0], 0)
	// Debian builds Xen 4.20 without shadow paging.
	if kind == "pv" && !strings.Contains(on(t, c.Hosts[0], "xl info virt_caps"), "shadow") {
		c.refused(t, "cannot migrate PV guests", "vm", "migrate", kind, c.Hosts[1].Name)
		return
	}
	for move := 1; move <= moves; move++ {
		target := c.Hosts[move%2]
		earlier := len(target.DiskChecks(kind))
		c.move(t, kind, target)
		if !expectWhole(target, earlier) {
			break
		}
		expectOnlyOn(t, c, kind, target)
	}
	expectOneLife(t, c.Lab, kind)
	t.Log(c.run(t, "migration", "list"))
}

// testDiskTies has tiny guests, which never read their disks.
func testDiskTies(t *testing.T, c *cluster) {
	source, target := c.Hosts[0], c.Hosts[1]
	defer eachHost(t, c.Lab, func(h *lab.Host) error { return h.DestroyGuests(t.Context()) })
	tiny := func(name, extra string, disks ...lab.Disk) lab.Guest {
		return lab.Guest{Name: name, Work: lab.Steady(0.01), Extra: extra, Disks: disks}
	}
	for _, h := range c.Hosts {
		on(t, h, "ln -s /usr/bin/busybox /usr/sbin/ifconfig") // for vif-route
	}
	on(t, source, "truncate -s 1M /nfs/linked.img /nfs/swapped.img /nfs/other.img; ln -s /nfs/linked.img /srv/link; ln -s swapped.img /nfs/current")
	on(t, target, "truncate -s 1M /srv/link; ln /nfs/linked.img /nfs/hard.img")
	must(t, source.MakeDisks(t.Context(), tiny("", "", lab.Disk{Path: "/nfs/overlay", Backend: lab.Qcow2})))
	on(t, source, "mv /nfs/overlay.base /srv/base && ln -s /srv/base /nfs/overlay.base")
	must(t, source.StartGuests(t.Context(),
		tiny("linked", "disk = ['/srv/link,,xvda']"), tiny("swapped", "disk = ['vdev=xvda,backendtype=qdisk,target=/nfs/current']"),
		tiny("backed", "disk = ['/nfs/overlay,qcow2,xvda']"), tiny("routed", "vif = ['script=vif-route,gatewaydev=xenbr0,ip=192.0.2.200']"),
		tiny("short", "maxmem = 16"), tiny("pacemakers", ""), tiny("shown", "vfb = ['vnclisten="+source.Address+"']")))
	on(t, source, `ln -sf other.img /nfs/current; mkdir -p /var/lib/pacemaker/cib
		echo '<cib><primitive id="pacemakers" class="ocf" provider="heartbeat" type="Xen"/></cib>' >/var/lib/pacemaker/cib/cib.xml`)
	for guest, why := range map[string]string{
		"linked": `"/srv/link" leads to "/srv/link"`, "swapped": "no longer leads to what the guest has open", "backed": `"/nfs/overlay.base" is not known to be shared`,
		"routed": "vif.script=vif-route", "short": "populate-on-demand", "pacemakers": "acemaker", "shown": "vnclisten=" + source.Address,
	} {
		c.refused(t, why, "vm", "migrate", guest, target.Name)
		expectOnlyOn(t, c, guest, source)
	}

	// A job is sent to the second host, on a hard link to a disk in use.
	c.run(t, "host", "cordon", source.Name)
	c.refused(t, "would both write the disk", "job", "submit", "thief", "--no-queue", "--wait", "--config", configFile(t, tiny("thief", "disk = ['/nfs/hard.img,,xvda']")))
	must(t, expect(len(target.Ticks("thief-0")) == 0, "a second writer has run"))
	c.run(t, "host", "uncordon", source.Name)

	c.run(t, "vm", "set", "routed", "--lift-tie", "vif.script=vif-route")
	c.retry(t, "vm", "migrate", "routed", target.Name)
	expectOnlyOn(t, c, "routed", target)
}
