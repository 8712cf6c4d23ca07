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

// MakeDisk puts a fresh disk at a guest's Disk, if it has one.
func (h *Host) MakeDisk(ctx context.Context, guest Guest) error {
	if guest.Disk == "" {
		return nil
	}
	contents, err := h.lab.bootFiles(ctx, guest)
	if err != nil {
		return err
	}
	if inShare, shared := strings.CutPrefix(guest.Disk, "/mnt/"); shared {
		image := filepath.Join(h.lab.Share, inShare)
		return errors.Join(os.WriteFile(image, contents, 0o644), os.Truncate(image, diskSize))
	}
	if err := os.WriteFile(filepath.Join(h.Dir(), "disk"), contents, 0o644); err != nil {
		return err
	}
	_, err = h.Run(ctx, fmt.Sprintf("dd if=/mnt/%s/disk of=%s bs=1M && truncate -s %d %[2]s", h.Name, quote(guest.Disk), diskSize))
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
	ramdisk, ramdiskErr := os.ReadFile(filepath.Join(l.images.guests, "linux-initrd"))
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

// DiskCheck is what a guest found on reading back all that it has written to its disk.
type DiskCheck struct {
	// Written counts sectors since the guest booted, and Damaged those that read back wrong.
	Written, Damaged int
}

// DiskChecks returns the checks that guests of that name have made on this host, in the order of Ticks.
func (h *Host) DiskChecks(guest string) (checks []DiskCheck) {
	for _, line := range h.consoleLines(guest) {
		var check DiskCheck
		if n, _ := fmt.Sscanf(line, "disk wrote %d damaged %d", &check.Written, &check.Damaged); n == 2 {
			checks = append(checks, check)
		}
	}
	return checks
}
