package xenctl

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/xenctl/internal/qcow2"
)

// Disk is a guest's block device, or a backing file of one.
type Disk struct {
	// Target is as ShowTarget gives it.
	Target   string
	Writable bool
	// Share names the network storage that holds the disk, the same on every
	// host that mounts it. It is empty when the disk cannot be shown to be shared.
	// It equals Target for a disk that needs no mount, such as rbd:pool/image.
	Share string
	// Script is the hotplug script that interprets Target, and Backend the domain that serves it, if not dom0.
	Script, Backend string
	// ID is what Target leads to, past links and mount points: "SERVER:/PATH" for a file on a share,
	// "drbd:RESOURCE", "rbd:POOL/IMAGE", "dm:UUID" or "wwid:ID" for such a device, and otherwise a path.
	// It is empty if Target is not a path in dom0, or leads to nothing.
	ID string
	// Marks identify the storage: two disks with one in common are the same, on whatever hosts they were found.
	// Within has the marks of the storage that it is a part of, as a partition is of its disk.
	Marks, Within []uint64 `json:",omitempty"`
	// Mirror names the DRBD resource of which it is a volume, if that is one of its host's Mirrors.
	Mirror string `json:",omitempty"`
	// Backing says that the guest's configuration does not name it: it is the backing file of an image.
	Backing bool `json:",omitempty"`
}

var (
	networkScripts = []string{"block-iscsi", "block-nbd", "block-enbd"}
	networkDisk    = regexp.MustCompile(`^(rbd|nbd|iscsi|gluster|sheepdog|nfs)(\+tcp)?:`)
)

// NamedDisk is what a disk's specification alone tells of it.
func NamedDisk(target, script, backend string, writable bool) Disk {
	disk := Disk{Target: ShowTarget(target, script), Script: script, Writable: writable}
	switch {
	case !isDom0(backend):
		disk.Backend = backend
	case (networkDisk.MatchString(target) || slices.Contains(networkScripts, path.Base(script))) && !thisHost.MatchString(target):
		disk.Share = disk.Target
	}
	return disk
}

// IsPath reports whether Target is a path in dom0, and so can lead to other storage on each host.
func (d Disk) IsPath() bool {
	return d.Backend == "" && path.Base(cmp.Or(d.Script, "block")) == "block" && path.IsAbs(d.Target)
}

// Is reports whether a disk that was found on one host is the storage that was found on another.
func (d Disk) Is(other Disk) bool {
	if len(d.Marks) == 0 {
		return d.ID == other.ID
	}
	return slices.ContainsFunc(d.Marks, func(mark uint64) bool { return slices.Contains(other.Marks, mark) })
}

// TieName names the tie that an operator lifts to vouch that the disk's path leads to the same storage on every host.
func (d Disk) TieName() string { return "disk=" + d.Target }

func (x *xl) FindDisk(ctx context.Context, disk Disk) (Disk, error) {
	found, err := x.findDisk(ctx, disk)
	return found.Disk, err
}

func (x *xl) findDisk(ctx context.Context, disk Disk) (foundDisk, error) {
	if !disk.IsPath() {
		return foundDisk{Disk: disk}, nil
	}
	return look(ctx, &x.disks, disk.Target, mountTable(), func() foundDisk {
		here := storage{"/", mountTable}
		found := here.identify(disk)
		if device := here.deviceAt(disk.Target); device != "" {
			x.identifyVolume(ctx, &found, device.node())
		}
		return found
	})
}

// maxChain bounds an image with its backing files, which could form a ring.
const maxChain = 32

// addDisk adds a disk to a guest's configuration, with its backing files and with what it finds against a move.
func (x *xl) addDisk(ctx context.Context, config *Config, spec libxlDisk) error {
	disk, format := spec.named(), spec.Format
	for range maxChain {
		found, err := x.findDisk(ctx, disk)
		if err != nil {
			return err
		}
		config.Disks = append(config.Disks, found.Disk)
		if found.doubt != "" {
			config.tie(Tie{Name: disk.TieName(), Why: found.doubt})
		}
		if format == "raw" || format == "" && !disk.Backing {
			return nil
		}
		if !disk.IsPath() {
			config.tie(Tie{Name: "image=" + disk.Target, Why: "the image is not read through a path, so its backing files and features are unknown", OnlyMoves: true})
			return nil
		}
		image, err := x.readImage(ctx, config, disk, format)
		if err != nil || image.Backing == "" {
			return err
		}
		// QEMU joins a relative name to the image's path as it was given, links and all.
		name := image.Backing
		if !path.IsAbs(name) && !strings.Contains(name, ":") {
			name = disk.Target[:strings.LastIndexByte(disk.Target, '/')+1] + name
		}
		disk, format = NamedDisk(name, "", "", false), image.BackingFormat
		disk.Backing = true
	}
	config.tie(Tie{Name: "image=" + disk.Target, Why: fmt.Sprintf("its chain of backing files is longer than %d", maxChain)})
	return nil
}

// readImage reads the header of a disk that may be a qcow2 image. A backing file of no stated format is one if it looks like one.
func (x *xl) readImage(ctx context.Context, config *Config, disk Disk, format string) (qcow2.Header, error) {
	if format != "qcow2" && format != "" {
		config.Weigh("disk.format", format)
		return qcow2.Header{}, nil
	}
	type result struct {
		qcow2.Header
		err error
	}
	image, err := look(ctx, &x.disks, disk.Target, mountTable(), func() result {
		header, err := qcow2.ReadFile(disk.Target)
		return result{header, err}
	})
	switch {
	case err != nil, image.err == qcow2.ErrOtherFormat && format == "": //nolint:errorlint // it is never wrapped
	case image.err != nil:
		config.tie(Tie{Name: "image=" + disk.Target, Why: "its backing files are unknown: " + image.err.Error()})
	case image.Unknown != "":
		config.tie(Tie{Name: "image=" + disk.Target, Why: "the image has " + image.Unknown})
	case image.WrittenAtClose != "" && disk.Writable && config.Type != "hvm":
		// Only an HVM guest's QEMU is told to give its images up. Any other closes them after the guest runs on the target.
		config.tie(Tie{Name: "image=" + disk.Target, Why: "the image has " + image.WrittenAtClose + ", which the source's QEMU would write after the guest has left", OnlyMoves: true})
	}
	return image.Header, err
}
