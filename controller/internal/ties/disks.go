package ties

import (
	"path"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// nameOf is what a disk's specification calls it, in the one spelling of xlcfg.
func nameOf(disk *pb.Disk) string {
	return xlcfg.Disk{Target: disk.Target, Script: disk.Script, Backend: disk.Backend}.ID()
}

// namesOf adds what the disk's host has found behind that name.
func namesOf(disk *pb.Disk) []string {
	name := nameOf(disk)
	if disk.Id == "" || disk.Id == name {
		return []string{name}
	}
	return []string{name, disk.Id}
}

// shared reports whether a disk is the same storage on every host that can reach it.
func shared(p *picture.Picture, disk *pb.Disk) bool {
	return disk.Share != "" || slices.ContainsFunc(p.Settings.SharedDisks.GetPaths(), func(declared string) bool {
		return covers(xlcfg.StorageID(declared), nameOf(disk)) || path.IsAbs(declared) && covers(path.Clean(declared), path.Clean(disk.Target))
	})
}

// covers reports whether a name is the declared one, or lies under it: in a directory, a pool, or a kind like "drbd:".
func covers(declared, name string) bool {
	rest, begins := strings.CutPrefix(name, declared)
	return begins && (rest == "" || rest[0] == '/' || strings.HasSuffix(declared, "/") || strings.HasSuffix(declared, ":"))
}

// unique reports whether an id names one device in the whole world.
func unique(id string) bool { return strings.HasPrefix(id, "dm:") || strings.HasPrefix(id, "wwid:") }
