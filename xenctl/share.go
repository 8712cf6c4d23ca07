package xenctl

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
)

var (
	networkFilesystems = []string{"nfs", "nfs4", "cifs", "smb3", "ceph", "glusterfs", "fuse.glusterfs", "lustre"}
	networkScripts     = []string{"block-iscsi", "block-nbd", "block-enbd"}

	networkDisk = regexp.MustCompile(`^(rbd|nbd|iscsi|gluster|sheepdog|nfs)(\+tcp)?:`)
	thisHost    = regexp.MustCompile(`(^|[/@:=\[])(localhost|127\.\d+\.\d+\.\d+|::1|unix)($|[/:, \]])`)
	secrets     = regexp.MustCompile(`\b(key|secret|password|passwd)=[^:,]*|//[^/]*@`)
)

func (f *files) describeDisks(ctx context.Context, specs []libxlDisk) (disks []Disk, err error) {
	mounts := mountTable()
	for _, spec := range specs {
		if spec.Path == "" { // an empty drive
			continue
		}
		disk, err := look(ctx, f, spec.Path, mounts, func() Disk { return describeDisk("/", spec, mounts) })
		if err != nil {
			return nil, errors.New(secrets.ReplaceAllStringFunc(err.Error(), redact))
		}
		disks = append(disks, disk)
	}
	return disks, nil
}

func redact(secret string) string {
	if strings.HasPrefix(secret, "//") {
		return "//"
	}
	key, _, _ := strings.Cut(secret, "=")
	return key + "=..."
}

// describeDisk finds /dev and /sys under root.
func describeDisk(root string, spec libxlDisk, mounts []mount) Disk {
	disk := Disk{Target: secrets.ReplaceAllStringFunc(spec.Path, redact), Writable: spec.ReadWrite != 0, Script: spec.Script}
	switch script := filepath.Base(cmp.Or(spec.Script, "block")); {
	case !isDom0(spec.Backend): // the path is in another domain
		disk.Backend = spec.Backend
	case networkDisk.MatchString(disk.Target), slices.Contains(networkScripts, script):
		if !thisHost.MatchString(disk.Target) {
			disk.Share = disk.Target
		}
	case script == "block":
		disk.ID, disk.Share = identify(root, spec.Path, mounts)
	}
	return disk
}

// identify follows a path to what it names.
func identify(root, path string, mounts []mount) (id, share string) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return "", ""
	}
	info, err := os.Stat(path)
	m := mountOf(path, mounts)
	switch {
	case err != nil:
		return "", ""
	case !info.Mode().IsRegular(): // a device node on a share still names a device of this host
		return cmp.Or(deviceID(root, path), path), ""
	case m.export != "":
		return m.export + "/" + strings.TrimPrefix(strings.TrimPrefix(path, m.point), "/"), m.share
	}
	return path, ""
}

// deviceID is the name of a block device that is the same on every host, if it has one.
func deviceID(root, device string) string {
	resources := filepath.Join(root, "dev/drbd/by-res") + "/"
	whole, _ := filepath.Glob(resources + "*")
	volumes, _ := filepath.Glob(resources + "*/*")
	for _, link := range append(whole, volumes...) {
		if target, _ := filepath.EvalSymlinks(link); target == device {
			return "drbd:" + strings.TrimSuffix(strings.TrimPrefix(link, resources), "/0")
		}
	}
	attribute := func(name string) string {
		return strings.TrimSpace(firstLine(filepath.Join(root, "sys/class/block", filepath.Base(device), name)))
	}
	if id := attribute("dm/uuid"); id != "" {
		return "dm:" + id
	}
	if pool := attribute("device/pool"); pool != "" {
		return "rbd:" + path.Join(pool, attribute("device/pool_ns"), attribute("device/name"))
	}
	if id := cmp.Or(attribute("wwid"), attribute("device/wwid")); id != "" {
		return "wwid:" + id
	}
	return ""
}

// mount is a line of the mount table.
type mount struct {
	point string
	// export is the directory of another machine that is mounted there, and share is as in Disk.
	// Both are empty for a local file system.
	export, share string
}

func mountTable() []mount {
	table, _ := mountinfo.GetMounts(nil) // without it, no disk is shown to be shared
	return mountsOf(table)
}

func mountsOf(table []*mountinfo.Info) []mount {
	mounts := make([]mount, len(table))
	for i, info := range table {
		mounts[i].point = info.Mountpoint
		if slices.Contains(networkFilesystems, info.FSType) && !thisHost.MatchString(info.Source) {
			// A guest's paths travel with it, so the mount point is part of the name.
			mounts[i].share = info.Source + " on " + info.Mountpoint
			mounts[i].export = strings.TrimRight(strings.TrimRight(info.Source, "/")+info.Root, "/")
		}
	}
	return mounts
}

// mountOf finds the mount that holds a path.
func mountOf(path string, mounts []mount) (found mount) {
	for _, m := range mounts { // a later mount hides an earlier one, even one deeper down
		if path == m.point || strings.HasPrefix(path, strings.TrimSuffix(m.point, "/")+"/") {
			found = m
		}
	}
	return found
}

func shares(mounts []mount) []string {
	var names []string
	for _, m := range mounts {
		if m.share != "" && mountOf(m.point, mounts) == m {
			names = with(names, m.share)
		}
	}
	return names
}
