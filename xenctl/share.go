package xenctl

import (
	"context"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
)

var (
	networkFilesystems = []string{"nfs", "nfs4", "cifs", "smb3", "ceph", "glusterfs", "fuse.glusterfs", "lustre"}

	networkDisk = regexp.MustCompile(`^(rbd|nbd|iscsi|gluster|sheepdog|nfs)(\+tcp)?:`)
	thisHost    = regexp.MustCompile(`(^|[/@:=\[])(localhost|127\.\d+\.\d+\.\d+|::1|unix)($|[/:,\]])`)
	secrets     = regexp.MustCompile(`\b(key|secret|password|passwd)=[^:,]*|//[^/]*@`)
)

// describeDisks works in a goroutine, since a look at a dead NFS server never returns.
func describeDisks(ctx context.Context, specs []libxlDisk) ([]Disk, error) {
	described := make(chan []Disk, 1)
	go func() {
		mounts := mountTable()
		var disks []Disk
		for _, spec := range specs {
			if spec.Path != "" { // not an empty drive
				target := secrets.ReplaceAllStringFunc(spec.Path, redact)
				disks = append(disks, Disk{Target: target, Writable: spec.ReadWrite != 0, Share: share(spec, target, mounts)})
			}
		}
		described <- disks
	}()
	select {
	case disks := <-described:
		return disks, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func redact(secret string) string {
	if strings.HasPrefix(secret, "//") {
		return "//"
	}
	key, _, _ := strings.Cut(secret, "=")
	return key + "=..."
}

func share(spec libxlDisk, target string, mounts []mount) string {
	switch {
	case spec.Backend != "": // the path is in another domain
		return ""
	case networkDisk.MatchString(target), strings.HasSuffix(spec.Script, "block-iscsi"):
		if thisHost.MatchString(target) {
			return ""
		}
		return target
	case spec.Script != "" && filepath.Base(spec.Script) != "block":
		return ""
	}
	path, err := filepath.EvalSymlinks(spec.Path)
	if err != nil {
		return ""
	}
	// A device node on a share still names a device of this host.
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	return mountedShare(path, mounts)
}

// mount is a line of the mount table. Its share is empty if it is local.
type mount struct{ point, share string }

func mountTable() []mount {
	table, _ := mountinfo.GetMounts(nil) // without it, no disk is shown to be shared
	return mountsOf(table)
}

func mountsOf(table []*mountinfo.Info) []mount {
	mounts := make([]mount, len(table))
	for i, info := range table {
		mounts[i].point = info.Mountpoint
		// A guest's paths travel with it, so the mount point is part of the name.
		if slices.Contains(networkFilesystems, info.FSType) && !thisHost.MatchString(info.Source) {
			mounts[i].share = info.Source + " on " + info.Mountpoint
		}
	}
	return mounts
}

// mountedShare names the network filesystem that holds a path, if one does.
func mountedShare(path string, mounts []mount) (share string) {
	for _, m := range mounts { // a later mount hides an earlier one, even one deeper down
		if path == m.point || strings.HasPrefix(path, strings.TrimSuffix(m.point, "/")+"/") {
			share = m.share
		}
	}
	return share
}

func shares(mounts []mount) []string {
	var names []string
	for _, m := range mounts {
		if m.share != "" && mountedShare(m.point, mounts) == m.share {
			names = append(names, m.share)
		}
	}
	return names
}
