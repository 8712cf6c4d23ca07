package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	sector   = 512
	diskSize = 40 << 20
	// kernelStart leaves room for the boot loader.
	kernelStart = 1 << 20
	bootSector  = "/usr/lib/grub/i386-pc/boot.img"
)

// Backend is how dom0 serves a disk, in the words of xl.cfg.
type Backend string

// The back ends.
const (
	// Kernel is blkback, on a block device or through a loop device on a file.
	Kernel Backend = "format=raw,backendtype=phy"
	Raw    Backend = "format=raw,backendtype=qdisk"
	// Qcow2 is an image whose backing file, PATH.base, has the disk's first contents.
	Qcow2 Backend = "format=qcow2,backendtype=qdisk"
)

// Disk is a Linux guest's disk, at a path in dom0.
type Disk struct {
	Path    string
	Backend Backend
}

// MakeDisks puts fresh disks at a guest's paths. It leaves a device as it is.
func (h *Host) MakeDisks(ctx context.Context, guest Guest) error {
	for i, disk := range guest.Disks {
		var contents []byte
		var err error
		if i == 0 {
			contents, err = h.lab.bootFiles(ctx, guest)
		}
		switch {
		case err != nil, strings.HasPrefix(disk.Path, "/dev/"):
		case disk.Backend == Qcow2:
			err = errors.Join(h.putFile(ctx, disk.Path+".base", contents, diskSize), h.putOverlay(ctx, disk.Path))
		default:
			err = h.putFile(ctx, disk.Path, contents, diskSize)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// putOverlay makes an image with the smallest clusters, so that each new sector changes its tables.
func (h *Host) putOverlay(ctx context.Context, path string) error {
	image := filepath.Join(h.lab.dir, "overlay")
	err := h.lab.run("qemu-img", "create", "-f", "qcow2", "-o", "cluster_size=512", "-u", "-b", filepath.Base(path)+".base", "-F", "raw", image, fmt.Sprint(diskSize))
	if err != nil {
		return err
	}
	contents, err := os.ReadFile(image)
	return errors.Join(err, h.putFile(ctx, path, contents, len(contents)))
}

func (h *Host) putFile(ctx context.Context, path string, contents []byte, size int) error {
	if inShare, shared := strings.CutPrefix(path, "/mnt/"); shared {
		image := filepath.Join(h.lab.Share, inShare)
		return errors.Join(os.WriteFile(image, contents, 0o644), os.Truncate(image, int64(size)))
	}
	if err := os.WriteFile(filepath.Join(h.Dir(), "disk"), contents, 0o644); err != nil {
		return err
	}
	_, err := h.Run(ctx, fmt.Sprintf("dd if=/mnt/%s/disk of=%s bs=1M && truncate -s %d %[2]s", h.Name, quote(path), size))
	return err
}

// bootFiles returns the start of a guest's disk: for an HVM guest GRUB, the kernel and the ramdisk,
// with no file system. A kernel given by kernel= would come through emulated ports, which takes far longer.
func (l *Lab) bootFiles(ctx context.Context, guest Guest) ([]byte, error) {
	if guest.Type != "hvm" {
		return nil, nil
	}
	disk := make([]byte, kernelStart)
	// add returns GRUB's name for the sectors that it fills.
	add := func(file []byte) string {
		first, count := len(disk)/sector, len(file)/sector+1
		disk = append(append(disk, file...), make([]byte, count*sector-len(file))...)
		return fmt.Sprintf("(hd0)%d+%d", first, count)
	}
	kernel, kernelErr := os.ReadFile(filepath.Join(l.images.host, "vmlinuz"))
	ramdisk, ramdiskErr := os.ReadFile(filepath.Join(l.Share, guest.ramdisk()))
	first, firstErr := os.ReadFile(bootSector)
	scriptFile, loaderFile := filepath.Join(l.dir, guest.Name+".grub"), filepath.Join(l.dir, guest.Name+".core")
	grub := exec.CommandContext(ctx, "grub-mkimage", "-O", "i386-pc", "-p", "(hd0)", "-c", scriptFile, "-o", loaderFile, "biosdisk", "linux", "boot")
	script := fmt.Sprintf("linux %s %s\ninitrd %s\nboot\n", add(kernel), guest.commandLine(), add(ramdisk))
	if err := errors.Join(kernelErr, ramdiskErr, firstErr, os.WriteFile(scriptFile, []byte(script), 0o644)); err != nil {
		return nil, err
	}
	if _, err := l.Output(grub); err != nil {
		return nil, err
	}
	loader, err := os.ReadFile(loaderFile)
	copy(disk, append(first, loader...))
	return disk, err
}

// DiskCheck is what a guest has found on reading back what it wrote to one of its disks.
type DiskCheck struct {
	// Disk is its place among the guest's. Rounds counts the rounds of writing since the
	// guest booted, and Damaged the sectors that have read back wrong in all that time.
	Disk, Rounds, Damaged int
}

// DiskChecks returns the checks that guests of that name have made on this host, in the order of Ticks.
func (h *Host) DiskChecks(guest string) (checks []DiskCheck) {
	for _, line := range h.consoleLines(guest) {
		var check DiskCheck
		if n, _ := fmt.Sscanf(line, "disk %d wrote %d damaged %d", &check.Disk, &check.Rounds, &check.Damaged); n == 3 {
			checks = append(checks, check)
		}
	}
	return checks
}
