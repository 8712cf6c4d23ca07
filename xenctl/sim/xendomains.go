package sim

import (
	"context"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"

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
		if h.config.SavesGuests {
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
		return file.Saved && !file.Aside && h.add(h.restored(file.image, now)) == nil
	})
	for _, file := range h.autostarts {
		if file.Saved || file.Aside || h.config.Parse == nil {
			continue
		}
		if guest, err := h.config.Parse(file.Config); err == nil {
			_ = h.boot(newDomain(guest, now)) // which refuses a name that is taken
		}
	}
}

// Boot implements xenctl.Booter.
func (h *Host) Boot(ctx context.Context) (xenctl.Boot, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	boot := xenctl.Boot{ID: strconv.Itoa(h.boots), SavesGuests: h.config.SavesGuests}
	for _, file := range h.autostarts {
		boot.Autostarts = append(boot.Autostarts, file.Autostart)
	}
	return boot, ctx.Err()
}

// SetAside implements xenctl.Booter.
func (h *Host) SetAside(ctx context.Context, file xenctl.Autostart, aside bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	i := slices.IndexFunc(h.autostarts, func(other autostart) bool { return other.Path == file.Path })
	if i < 0 {
		return fmt.Errorf("%s: %w", file.Path, fs.ErrNotExist)
	}
	dir := strings.TrimSuffix(path.Dir(file.Path), ".vcsched")
	if aside {
		dir += ".vcsched"
	}
	h.autostarts[i].Path, h.autostarts[i].Aside = path.Join(dir, path.Base(file.Path)), aside
	return nil
}

// MissingFiles implements xenctl.Booter.
func (h *Host) MissingFiles(ctx context.Context, paths []string) ([]string, error) {
	return slices.DeleteFunc(slices.Clone(paths), func(file string) bool { return !slices.Contains(h.config.MissingFiles, file) }), ctx.Err()
}
