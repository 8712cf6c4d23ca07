package xenctl

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
)

// backend is a disk as dom0 serves it at this moment. xenstore tells that, whatever the toolstack.
type backend struct {
	target, script string
	writable       bool
	// device is what the kernel's back end reads and writes. It is empty for a disk that QEMU serves.
	device device
}

func (b backend) disk() Disk { return NamedDisk(b.target, b.script, "", b.writable) }

// backends lists a guest's disks, without its empty drives.
func (x *xl) backends(ctx context.Context, id DomainID) (backends []backend, _ error) {
	for _, kind := range []string{"vbd", "qdisk"} {
		directory := "/local/domain/0/backend/" + kind + "/" + id.argument()
		numbers, err := x.store.List(ctx, directory)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		for _, number := range numbers {
			values := map[string]string{}
			for _, key := range []string{"params", "script", "mode", "physical-device"} {
				if values[key], err = x.store.Read(ctx, directory+"/"+number+"/"+key); err != nil && !errors.Is(err, fs.ErrNotExist) {
					return nil, err
				}
			}
			b := backend{target: values["params"], script: values["script"], writable: values["mode"] != "r"}
			var major, minor uint32
			if kind == "qdisk" {
				_, b.target, _ = strings.Cut(b.target, ":") // its format comes first
			} else if _, err := fmt.Sscanf(values["physical-device"], "%x:%x", &major, &minor); err == nil {
				b.device = storage{root: "/"}.device(major, minor)
			} else if b.target != "" {
				return nil, fmt.Errorf("the disk %q is not attached yet", b.disk().Target)
			}
			if b.target != "" {
				backends = append(backends, b)
			}
		}
	}
	return backends, nil
}

// markScripted gives each disk that a hotplug script has attached the marks of its device, if that can be found.
func (x *xl) markScripted(ctx context.Context, id DomainID, disks []Disk) {
	if !slices.ContainsFunc(disks, func(disk Disk) bool { return disk.Script != "" && !disk.IsPath() }) {
		return
	}
	backends, _ := x.backends(ctx, id)
	for _, b := range backends {
		named := b.disk()
		i := slices.IndexFunc(disks, func(disk Disk) bool { return disk.Target == named.Target && disk.Marks == nil })
		if i >= 0 && b.device != "" && !named.IsPath() {
			found, _ := x.findDisk(ctx, Disk{Target: b.device.node()})
			disks[i].Marks, disks[i].Within, disks[i].Mirror = found.Marks, found.Within, found.Mirror
		}
	}
}
