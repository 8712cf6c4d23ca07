package xenctl

import (
	"fmt"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// device is a block device's directory in sysfs.
type device string

func (s storage) device(major, minor uint32) device {
	directory, _ := filepath.EvalSymlinks(filepath.Join(s.root, fmt.Sprintf("sys/dev/block/%d:%d", major, minor)))
	return device(directory)
}

// deviceAt is empty if a path leads to no block device.
func (s storage) deviceAt(path string) device {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil || stat.Mode&unix.S_IFMT != unix.S_IFBLK {
		return ""
	}
	number := uint64(stat.Rdev) //nolint:unconvert // its type depends on the system
	return s.device(unix.Major(number), unix.Minor(number))
}

func (d device) attribute(name string) string {
	return strings.TrimSpace(firstLine(filepath.Join(string(d), name)))
}

// node is its name in /dev.
func (d device) node() string {
	return "/dev/" + strings.ReplaceAll(filepath.Base(string(d)), "!", "/")
}

// beneath lists the devices on which it keeps its data: a partition's disk, or what the device mapper maps.
func (d device) beneath() (lower []device) {
	if d.attribute("partition") != "" {
		return []device{device(filepath.Dir(string(d)))}
	}
	links, _ := filepath.Glob(filepath.Join(string(d), "slaves/*"))
	for _, link := range links {
		if directory, err := filepath.EvalSymlinks(link); err == nil {
			lower = append(lower, device(directory))
		}
	}
	return lower
}

// backingFiles lists the files of the loop devices that it is, or lies on.
func (d device) backingFiles() (files []string) {
	for _, lower := range d.beneath() {
		files = append(files, lower.backingFiles()...)
	}
	return with(files, d.attribute("loop/backing_file"))
}
