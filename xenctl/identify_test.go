package xenctl

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"
)

func mounted(root string, mounts ...mount) storage {
	return storage{root, func() []mount { return mounts }}
}

// booted is a host that sees some files, and has a boot ID of its own.
func booted(t *testing.T, files map[string]string, mounts ...*mountinfo.Info) storage {
	files["proc/sys/kernel/random/boot_id"] = t.TempDir()
	return mounted(dom0(t, files), mountsOf(mounts)...)
}

func TestFilesAreKnownByWhatTheyLeadTo(t *testing.T) {
	dir := dom0(t, map[string]string{"a/db.img": "", "a/other.img": "", "link": "->a/db.img"})
	if err := os.Link(dir+"/a/db.img", dir+"/a/hard.img"); err != nil {
		t.Fatal(err)
	}
	at := func(kind, source, root, options string) storage {
		return booted(t, map[string]string{}, &mountinfo.Info{Mountpoint: dir + "/a", FSType: kind, Source: source, Root: root, VFSOptions: options})
	}
	find := func(host storage, name string) foundDisk {
		return host.identify(Disk{Target: filepath.Join(dir, name)})
	}
	nfs, local, ceph := at("nfs4", "nas:/vms/", "/", "addr=10.0.0.9"), at("ext4", "/dev/sda1", "/", ""), at("ceph", "mon:/", "/", "")
	if got := find(nfs, "link"); got.ID != "nas:/vms/db.img" || got.Share != "nas:/vms/ on "+dir+"/a" || got.doubt != "" {
		t.Errorf("a link into a share is %+v", got)
	}
	if got := find(local, "link"); got.ID != dir+"/a/db.img" || got.Share != "" || got.doubt == "" {
		t.Errorf("a link to a local file is %+v", got)
	}
	for what, c := range map[string]struct {
		a, b foundDisk
		same bool
	}{
		"another mount of the export": {find(nfs, "link"), find(at("nfs", "nas:/", "/vms", "addr=10.0.0.8"), "a/db.img"), true},
		"another name of the server":  {find(nfs, "link"), find(at("nfs", "nas.example:/vms", "/", "addr=10.0.0.9"), "a/db.img"), true},
		"a hard link on this host":    {find(local, "a/db.img"), find(local, "a/hard.img"), true},
		"a hard link on Ceph":         {find(ceph, "a/db.img"), find(at("ceph", "mon:/", "/", ""), "a/hard.img"), true},
		"another file":                {find(nfs, "link"), find(nfs, "a/other.img"), false},
		"no file":                     {find(nfs, "link"), find(nfs, "none"), false},
		"a share that is not mounted": {find(nfs, "link"), find(local, "link"), false},
		"a clone's local file":        {find(local, "link"), find(at("ext4", "/dev/sda1", "/", ""), "link"), false},
	} {
		if c.a.Is(c.b.Disk) != c.same {
			t.Errorf("%s: %+v and %+v should be the same: %t", what, c.a, c.b, c.same)
		}
	}
}

func TestDevicesAreKnownByWhatTheyLeadTo(t *testing.T) {
	host := func(wwid string) func(name string) foundDisk {
		s := booted(t, map[string]string{
			"dev/drbd7": "", "dev/drbd8": "", "dev/drbd/by-res/r0/0": "->../../../drbd7", "dev/drbd/by-res/old": "->../../drbd8",
			"sys/drbd7/dev": "147:7", "sys/drbd8/dev": "147:8", "sys/rbd0/device/pool": "vms\n", "sys/rbd0/device/name": "db\n",
			"sys/sda/dev": "8:0", "sys/sdb/dev": "8:16", "sys/sdb/device/wwid": wwid + " \n",
			"sys/sdb/sdb1/dev": "8:17", "sys/sdb/sdb1/partition": "1", "sys/sdb/sdb1/start": "2048",
			"sys/sdb/sdb2/dev": "8:18", "sys/sdb/sdb2/partition": "2", "sys/sdb/sdb2/start": "9000",
			"sys/dm-3/dev": "253:3", "sys/dm-3/dm/uuid": "LVM-x\n", "sys/dm-3/slaves/sdb2": "->../../sdb/sdb2",
			"sys/dm-4/dev": "253:4", "sys/dm-4/dm/uuid": "LVM-thin\n", "sys/dm-4/slaves/dm-3": "->../../dm-3",
		})
		return func(name string) (found foundDisk) {
			s.identifyDevice(&found, device(filepath.Join(s.root, "sys", name)))
			return found
		}
	}
	a, b, stranger := host("naa.6"), host("naa.6"), host("naa.7")
	for name, want := range map[string]string{"drbd7": "drbd:r0", "drbd8": "drbd:old", "dm-3": "dm:LVM-x", "sdb": "wwid:naa.6", "rbd0": "rbd:vms/db", "sdb/sdb1": ""} {
		if got := a(name); got.ID != want || got.doubt != "" || !got.Is(b(name).Disk) {
			t.Errorf("%s is %+v, and on another host %+v; want %q", name, got, b(name), want)
		}
	}
	if a("sda").Is(b("sda").Disk) || a("sdb/sdb1").Is(stranger("sdb/sdb1").Disk) || a("sdb/sdb1").Is(a("sdb/sdb2").Disk) {
		t.Error("two devices are taken for one")
	}
	if a("sda").doubt == "" || a("dm-4").doubt == "" {
		t.Error("a nameless device or a thin volume raises no doubt")
	}
	if whole := b("sdb").Marks[0]; !slices.Contains(a("sdb/sdb1").Within, whole) || !slices.Contains(a("dm-3").Within, whole) {
		t.Error("a partition or a volume is not known to lie on its disk")
	}
}

// overlay is the header of a qcow2 image of version 3.
func overlay(backing string, compatible byte) string {
	header := make([]byte, 512)
	copy(header, "QFI\xfb\x00\x00\x00\x03")
	if backing != "" {
		header[14] = 1
		binary.BigEndian.PutUint32(header[16:], uint32(copy(header[256:], backing)))
	}
	header[87], header[103] = compatible, 104
	return string(header)
}

func TestAnImageIsKnownByItsWholeChain(t *testing.T) {
	dir := dom0(t, map[string]string{
		"vms/top": overlay("../middle", 0), "middle": overlay("base", 0), "base": "raw",
		"lazy": overlay("", 1), "ring": overlay("ring", 0), "remote": overlay("nbd://me:hush@san/base", 0),
	})
	for _, c := range []struct{ kind, format, image, disks, why string }{
		{"pv", "qcow2", "vms/top", "/vms/top /vms/../middle /vms/../base", ""},
		{"pv", "raw", "vms/top", "/vms/top", ""}, // a guest can write any header into a raw disk
		{"pv", "qcow2", "lazy", "/lazy", "lazy refcounts"},
		{"hvm", "qcow2", "lazy", "/lazy", ""},
		{"pv", "qcow2", "base", "/base", "not a qcow2 image"},
		{"pv", "qcow2", "remote", "/remote nbd://san/base", "not read through a path"},
		{"pv", "qcow2", "ring", strings.TrimSpace(strings.Repeat("/ring ", maxChain)), "longer than"},
	} {
		config := Config{Type: c.kind}
		err := new(xl).addDisk(t.Context(), &config, libxlDisk{Path: dir + "/" + c.image, Format: c.format, ReadWrite: 1})
		var disks []string
		for i, disk := range config.Disks {
			if disks = append(disks, strings.TrimPrefix(disk.Target, dir)); disk.Backing != (i > 0) || disk.Writable != (i == 0) {
				t.Errorf("%s: disk %d is %+v", c.image, i, disk)
			}
		}
		var why string
		for _, tie := range config.Ties {
			if !strings.HasPrefix(tie.Name, "disk=") {
				why += tie.Why
			}
		}
		if err != nil || strings.Join(disks, " ") != c.disks || !strings.Contains(why, c.why) || c.why == "" && why != "" {
			t.Errorf("%+v: got %q, %+v, %v", c, disks, config.Ties, err)
		}
	}
}
