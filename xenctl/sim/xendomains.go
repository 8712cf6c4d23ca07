package sim

import (
	"context"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// This file is xendomains, the service that starts guests when dom0 boots.

const (
	autoDir = "/etc/xen/auto"
	saveDir = "/var/lib/xen/save"
)

type autostart struct {
	xenctl.Autostart
	// image is the guest in a saved file.
	image life
}

// AddAutostart puts an xl.cfg in /etc/xen/auto. Config.Parse must be able to read it.
func (h *Host) AddAutostart(file, config string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.autostarts = append(h.autostarts, autostart{Autostart: xenctl.Autostart{Path: path.Join(autoDir, file), Config: config}})
}

// SaveGuests is what xendomains does as dom0 shuts down: it ends every running guest, and keeps its image if Config.SavesGuests.
func (h *Host) SaveGuests() {
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	for _, d := range slices.Clone(h.domains[1:]) {
		if d.state != xenctl.Running {
			continue
		}
		h.remove(d)
		if h.config.SavesGuests && d.Config.Owner != xenctl.Libvirt {
			h.autostarts = append(h.autostarts, autostart{xenctl.Autostart{Path: path.Join(saveDir, d.Name), UUID: d.UUID, Saved: true}, d.life})
		}
	}
}

// RunXendomains restores the saved guests, and then starts those in /etc/xen/auto that do not run on this host.
func (h *Host) RunXendomains() {
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	h.autostarts = slices.DeleteFunc(h.autostarts, func(file autostart) bool {
		return file.Saved && !file.Aside && !file.Held && h.restore(file.image, now) == nil
	})
	for _, file := range h.autostarts {
		if file.Saved || file.Aside || file.Toolstack != xenctl.XL || h.config.Parse == nil {
			continue
		}
		if guest, err := h.config.Parse(file.Config); err == nil {
			_ = h.boot(newDomain(guest, now)) // which refuses a name that is taken
		}
	}
}

func (h *Host) restore(image life, now time.Time) error {
	d := h.restored(image, now)
	if err := h.openDisks(d); err != nil {
		return err
	}
	return h.add(d)
}

// Boot implements xenctl.Booter.
func (h *Host) Boot(ctx context.Context) (xenctl.Boot, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	boot := xenctl.Boot{ID: strconv.Itoa(h.boots), SavesGuests: h.config.SavesGuests, Defined: h.definitions()}
	for _, file := range h.autostarts {
		boot.Autostarts = append(boot.Autostarts, file.Autostart)
	}
	return boot, ctx.Err()
}

// SetAside implements xenctl.Booter.
func (h *Host) SetAside(ctx context.Context, file xenctl.Autostart, aside bool) error {
	suffix := ""
	if aside {
		suffix = ".vcsched"
	}
	return h.withFile(ctx, file, func(i int, _ time.Time) error { h.autostarts[i].moveTo(suffix); return nil })
}

// HoldImage implements xenctl.Booter.
func (h *Host) HoldImage(ctx context.Context, image xenctl.Autostart) error {
	return h.withFile(ctx, image, func(i int, _ time.Time) error { h.autostarts[i].moveTo(".vcsched-held"); return nil })
}

// RestoreImage implements xenctl.Booter.
func (h *Host) RestoreImage(ctx context.Context, image xenctl.Autostart) error {
	return h.withFile(ctx, image, func(i int, now time.Time) error {
		err := h.restore(h.autostarts[i].image, now)
		if err == nil {
			h.autostarts = slices.Delete(h.autostarts, i, i+1)
		}
		return err
	})
}

// DeleteImage implements xenctl.Booter.
func (h *Host) DeleteImage(ctx context.Context, image xenctl.Autostart) error {
	return h.withFile(ctx, image, func(i int, _ time.Time) error { h.autostarts = slices.Delete(h.autostarts, i, i+1); return nil })
}

func (h *Host) withFile(ctx context.Context, file xenctl.Autostart, do func(i int, now time.Time) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	i := slices.IndexFunc(h.autostarts, func(other autostart) bool { return other.Path == file.Path })
	if i < 0 {
		return fmt.Errorf("%s: %w", file.Path, fs.ErrNotExist)
	}
	return do(i, now)
}

func (a *autostart) moveTo(suffix string) {
	dir, _, _ := strings.Cut(path.Dir(a.Path), ".vcsched")
	a.Path, a.Aside, a.Held = path.Join(dir+suffix, path.Base(a.Path)), suffix == ".vcsched", suffix == ".vcsched-held"
}

// MissingFiles implements xenctl.Booter.
func (h *Host) MissingFiles(ctx context.Context, paths []string) ([]string, error) {
	return slices.DeleteFunc(slices.Clone(paths), func(file string) bool { return !slices.Contains(h.config.MissingFiles, file) }), ctx.Err()
}
