package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// Images is the part of a Booter that deals with saved guests.
type Images interface {
	// HoldImage moves an image to where xendomains does not look, and lists it as Held.
	// Like DeleteImage, it returns once that would survive a power cut.
	HoldImage(ctx context.Context, image Autostart) error
	// RestoreImage brings a saved guest back. The image is gone before the guest runs, so it is never restored twice.
	RestoreImage(ctx context.Context, image Autostart) error
	DeleteImage(ctx context.Context, image Autostart) error
}

var _ Booter = (*hypervisor)(nil)

func (x *xendomains) HoldImage(ctx context.Context, image Autostart) error {
	return x.move(ctx, image, heldSuffix)
}

func (x *xendomains) DeleteImage(ctx context.Context, image Autostart) error {
	dir := filepath.Dir(image.Path)
	failure, err := look(ctx, &x.files, dir, mountTable(), func() error {
		defer syncDirs(dir)
		return os.Remove(image.Path)
	})
	return cmp.Or(err, failure)
}

func (h *hypervisor) RestoreImage(ctx context.Context, image Autostart) error {
	if image.Toolstack == Libvirt {
		return h.restoreByLibvirt(ctx, image)
	}
	if _, err := h.run(ctx, "restore", "-p", image.Path); err != nil {
		return err
	}
	domains, err := h.Domains(ctx)
	i := slices.IndexFunc(domains, func(d Domain) bool { return d.UUID == image.UUID && d.State == Paused })
	if i < 0 {
		return errors.Join(fmt.Errorf("xl has restored %s, but lists no such guest", image.Path), err)
	}
	if err := h.DeleteImage(ctx, image); err != nil {
		// It has not run, so the image is still good for the next try.
		return errors.Join(err, h.Destroy(ctx, domains[i].ID))
	}
	return h.Unpause(ctx, domains[i].ID)
}
