package xenctl

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"net"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// storage finds what paths lead to in a dom0 whose /dev, /proc, /sys and /var are under root.
type storage struct {
	root string
	// mounts is asked only after a path has been followed, since that can make autofs mount it.
	mounts func() []mount
}

type foundDisk struct {
	Disk
	// doubt says why no other host could show that it has the same storage, if so.
	doubt string
}

// mark is short, since every report carries those of every disk.
func mark(parts ...any) uint64 {
	sum := fnv.New64a()
	fmt.Fprintln(sum, parts...)
	return sum.Sum64()
}

// localMark is one that no other host can have, though it be a clone of this one.
func (s storage) localMark(parts ...any) uint64 {
	return mark(firstLine(filepath.Join(s.root, "proc/sys/kernel/random/boot_id")), parts)
}

// identify follows a disk's target to what it names.
func (s storage) identify(named Disk) foundDisk {
	disk := foundDisk{Disk: Disk{Target: named.Target, Writable: named.Writable, Script: named.Script, Backing: named.Backing}}
	resolved, err := filepath.EvalSymlinks(named.Target)
	info, statErr := os.Stat(resolved)
	switch {
	case err != nil || statErr != nil:
		disk.doubt = "the path leads to nothing"
	case info.Mode().IsRegular():
		s.identifyFile(&disk, resolved, info.Sys().(*syscall.Stat_t))
	default: // a device node on a share still names a device of this host
		disk.ID = resolved
		s.identifyDevice(&disk, s.deviceAt(resolved))
	}
	return disk
}

func (s storage) identifyFile(disk *foundDisk, file string, stat *syscall.Stat_t) {
	m := mountOf(file, s.mounts())
	inMount, _ := under(m.point, file)
	disk.ID, disk.Share = file, m.share
	if m.export != "" {
		disk.ID = m.export + inMount
	}
	// An inode's number alone will not do: each subvolume of btrfs counts from the same one, behind one export.
	switch nfs := strings.HasPrefix(m.kind, "nfs"); {
	case nfs && m.export != "":
		_, onServer, _ := strings.Cut(disk.ID, ":/")
		disk.Marks = []uint64{mark(disk.ID, stat.Ino), mark(m.option("addr"), "/"+onServer, stat.Ino)}
		// The server's own handle is the same under each of the server's names, and for each hard link.
		if handle := fileHandle(file); handle != nil {
			disk.Marks = append(disk.Marks, mark("nfs", handle))
		}
	case m.export != "" && (m.kind == "cifs" || m.kind == "smb3"): // its client may make the inodes' numbers up
		disk.Marks = []uint64{mark(disk.ID)}
	case m.export != "":
		disk.Marks = []uint64{mark(disk.ID, stat.Ino), mark(m.export, stat.Ino)}
	case m.kind == "ocfs2" || m.kind == "gfs2":
		var volume unix.Statfs_t
		if unix.Statfs(file, &volume) == nil {
			disk.Marks = []uint64{mark(m.kind, volume.Fsid, stat.Ino)}
		}
	case slices.Contains([]string{"9p", "virtiofs", "gpfs", "beegfs", "fuse"}, strings.Split(m.kind, ".")[0]):
		disk.Marks = []uint64{mark(m.kind, m.source, inMount, stat.Ino)}
	default:
		disk.Marks = s.exportedMarks(file, stat.Ino)
	}
	if len(disk.Marks) == 0 {
		disk.doubt = "it is a file of this host's own, so another host's file of that name would be a different one"
	}
	disk.Marks = append(slices.Compact(disk.Marks), s.localMark("file", stat.Dev, stat.Ino))
}

// exportedMarks are those by which the clients of this host's NFS server know one of its files.
func (s storage) exportedMarks(file string, inode uint64) (marks []uint64) {
	exports, _ := os.ReadFile(filepath.Join(s.root, "var/lib/nfs/etab"))
	var names []string
	for line := range strings.Lines(string(exports)) {
		directory, options, _ := strings.Cut(line, "\t")
		if rest, holds := under(directory, file); holds {
			names = with(names, file)
			if strings.Contains(options, "fsid=0,") { // NFS 4 names files from that directory
				names = with(names, rest)
			}
		}
	}
	if len(names) == 0 {
		return nil
	}
	addresses, _ := net.InterfaceAddrs()
	for _, address := range addresses {
		if ip, is := address.(*net.IPNet); is && ip.IP.IsGlobalUnicast() {
			for _, name := range names {
				marks = append(marks, mark(ip.IP.String(), name, inode))
			}
		}
	}
	return marks
}

func (s storage) identifyDevice(disk *foundDisk, d device) {
	const nameless = "the device has no WWID or UUID, so another host's device of that name could be a different one"
	if d == "" {
		disk.doubt = nameless
		return
	}
	id := s.deviceID(d)
	disk.ID = cmp.Or(id, disk.ID)
	if strings.HasPrefix(id, "drbd:") {
		return // each host has its own copy, and only the resource's name is common to them
	}
	var lower []foundDisk
	for _, l := range d.beneath() {
		var found foundDisk
		s.identifyDevice(&found, l)
		lower, disk.Within = append(lower, found), slices.Concat(disk.Within, found.Marks, found.Within)
	}
	// partOf makes the marks of a stretch of other storage.
	partOf := func(whole foundDisk, start string) {
		for _, m := range whole.Marks {
			disk.Marks = append(disk.Marks, mark(m, start))
		}
		disk.doubt = whole.doubt
	}
	switch file := d.attribute("loop/backing_file"); {
	case file != "":
		whole := s.identify(Disk{Target: file})
		if disk.Marks, disk.doubt = whole.Marks, whole.doubt; d.attribute("loop/offset") != "0" {
			disk.Marks, disk.Within = nil, whole.Marks
			partOf(whole, d.attribute("loop/offset"))
		}
	case d.attribute("partition") != "":
		partOf(lower[0], d.attribute("start"))
	case id == "":
		disk.doubt = nameless
	default:
		disk.Marks = []uint64{mark(id)}
	}
	const volume = "dm:LVM-"
	if strings.HasPrefix(id, volume) && slices.ContainsFunc(lower, func(l foundDisk) bool { return strings.HasPrefix(l.ID, volume) }) {
		disk.doubt = "it is a thin, cached, mirrored or snapshotted volume, whose state each host keeps for itself"
	}
	disk.Marks = append(disk.Marks, s.localMark("device", d.attribute("dev")))
	slices.Sort(disk.Within)
	disk.Within = slices.Compact(disk.Within)
}

// deviceID is the name of a block device that is the same on every host, if it has one.
func (s storage) deviceID(d device) string {
	resources := filepath.Join(s.root, "dev/drbd/by-res") + "/"
	whole, _ := filepath.Glob(resources + "*")
	volumes, _ := filepath.Glob(resources + "*/*")
	for _, link := range append(whole, volumes...) {
		if target, _ := filepath.EvalSymlinks(link); target == filepath.Join(s.root, d.node()) {
			return "drbd:" + strings.TrimSuffix(strings.TrimPrefix(link, resources), "/0")
		}
	}
	if id := d.attribute("dm/uuid"); id != "" {
		return "dm:" + id
	}
	if pool := d.attribute("device/pool"); pool != "" {
		return "rbd:" + path.Join(pool, d.attribute("device/pool_ns"), d.attribute("device/name"))
	}
	if id := cmp.Or(d.attribute("wwid"), d.attribute("device/wwid"), d.attribute("md/uuid"), d.attribute("serial")); id != "" {
		return "wwid:" + id
	}
	return ""
}
