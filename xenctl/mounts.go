package xenctl

import (
	"regexp"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
)

var (
	networkFilesystems = []string{"nfs", "nfs4", "cifs", "smb3", "ceph", "glusterfs", "fuse.glusterfs", "lustre"}
	thisHost           = regexp.MustCompile(`(^|[/@:=\[])(localhost|127\.\d+\.\d+\.\d+|::1|unix)($|[/:, \]])`)
)

// mount is a line of the mount table.
type mount struct {
	point string
	// export is the directory of another machine that is mounted there, and share is as in Disk.
	// Both are empty for a local file system.
	export, share string
	// kind is the type of its file system, and options are that file system's own.
	kind, source, options string
}

func mountTable() []mount {
	table, _ := mountinfo.GetMounts(nil) // without it, no disk is shown to be shared
	return mountsOf(table)
}

func mountsOf(table []*mountinfo.Info) []mount {
	mounts := make([]mount, len(table))
	for i, info := range table {
		mounts[i] = mount{point: info.Mountpoint, kind: info.FSType, source: info.Source, options: info.VFSOptions}
		if slices.Contains(networkFilesystems, info.FSType) && !thisHost.MatchString(info.Source) {
			// A guest's paths travel with it, so the mount point is part of the name.
			mounts[i].share = info.Source + " on " + info.Mountpoint
			mounts[i].export = strings.TrimRight(strings.TrimRight(info.Source, "/")+info.Root, "/")
		}
	}
	return mounts
}

// MountPointOf returns where a share is mounted, or nothing for one that is reached by its address.
func MountPointOf(share string) string {
	if _, point, mounted := strings.Cut(share, " on /"); mounted {
		return "/" + point
	}
	return ""
}

// mountOf finds the mount that holds a path.
func mountOf(path string, mounts []mount) (found mount) {
	for _, m := range mounts { // a later mount hides an earlier one, even one deeper down
		if _, holds := under(m.point, path); holds {
			found = m
		}
	}
	return found
}

// under returns what follows a directory in a path, with its leading slash, if the directory holds the path.
func under(directory, path string) (rest string, holds bool) {
	rest, holds = strings.CutPrefix(path, strings.TrimSuffix(directory, "/"))
	return rest, holds && (rest == "" || rest[0] == '/')
}

func (m mount) option(name string) (value string) {
	for option := range strings.SplitSeq(m.options, ",") {
		if rest, found := strings.CutPrefix(option, name+"="); found {
			value = rest
		}
	}
	return value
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
