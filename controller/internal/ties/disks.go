package ties

import (
	"path"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

func nameOf(disk *pb.Disk) string { return compat.DiskOf(disk).Name() }

// key is something by which a disk is known: a name, or else a mark.
type key struct {
	name string
	mark uint64
	// part means that the disk is only a part of the storage with that mark.
	part bool
}

// keysOf lists what a disk's specification calls it, and what its host has found behind that.
func keysOf(disk *pb.Disk) []key {
	keys := make([]key, 0, 2+len(disk.Marks)+len(disk.Within))
	// What is withheld of a name may be what tells two disks apart.
	name := nameOf(disk)
	if !strings.HasSuffix(name, xenctl.Withheld) {
		keys = append(keys, key{name: name})
	}
	if disk.Id != "" && disk.Id != name {
		keys = append(keys, key{name: disk.Id})
	}
	for _, mark := range disk.Marks {
		keys = append(keys, key{mark: mark})
	}
	for _, mark := range disk.Within {
		keys = append(keys, key{mark: mark, part: true})
	}
	return keys
}

// overlapping lists the keys of the disks that have data in common with one. Two parts of one whole have none.
func overlapping(disk *pb.Disk) []key {
	keys := keysOf(disk)
	for i := range keys {
		keys[i].part = false
	}
	for _, mark := range disk.Marks {
		keys = append(keys, key{mark: mark, part: true})
	}
	return keys
}

// unique reports whether a key stands for one piece of storage in the whole world.
func (k key) unique() bool {
	return k.name == "" || strings.HasPrefix(k.name, "dm:") || strings.HasPrefix(k.name, "wwid:")
}

// shared reports whether a disk is the same storage on every host that can reach it.
func shared(p *picture.Picture, disk *pb.Disk) bool {
	return disk.Share != "" || slices.ContainsFunc(p.Settings.SharedDisks.GetPaths(), func(declared string) bool {
		return covers(xenctl.StorageName(declared), nameOf(disk)) || path.IsAbs(declared) && covers(path.Clean(declared), path.Clean(disk.Target))
	})
}

// covers reports whether a name is the declared one, or lies under it: in a directory, a pool, or a kind like "drbd:".
func covers(declared, name string) bool {
	rest, begins := strings.CutPrefix(name, declared)
	return begins && (rest == "" || rest[0] == '/' || strings.HasSuffix(declared, "/") || strings.HasSuffix(declared, ":"))
}

// whyLocal names a disk that is not known to be shared or mirrored, if there is one.
func whyLocal(p *picture.Picture, disks []*pb.Disk) *reason.Reason {
	for _, disk := range disks {
		if !shared(p, disk) && !isMirrored(p, disk) {
			return reason.LocalDisk.With(nameOf(disk))
		}
	}
	return nil
}
