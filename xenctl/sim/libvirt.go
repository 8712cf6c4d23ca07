package sim

import (
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/xenctl"
)

// This file is libvirt as xenctl's adapter drives it: its definitions and their links, and the moves that it leaves open.
// A guest's marked text is its Config.Definition. Its copies are named as xl names them.

const linkDir = "/etc/libvirt/libxl/autostart"

// openMove is this host's end of a move of libvirt's, until that is tidied up.
type openMove struct {
	target bool
	// defined says that the move brought the definition here, and permitted that the target may have leave to run the guest.
	defined, permitted bool
}

// SetLibvirt stops or starts the daemon of a host that has Config.Libvirt. A move through it fails at its next step.
func (h *Host) SetLibvirt(running bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.libvirtStopped = !running
}

func (h *Host) libvirtHealth() xenctl.LibvirtHealth {
	switch {
	case !h.config.Libvirt:
		return xenctl.LibvirtHealth{}
	case h.libvirtStopped:
		return xenctl.LibvirtHealth{Trouble: xenctl.ErrLibvirtStopped.Error()}
	}
	return xenctl.LibvirtHealth{Version: "9.0.0"}
}

// checkToolstack fails unless the host can drive one now.
func (h *Host) checkToolstack(owner xenctl.Owner) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if owner == xenctl.Libvirt && h.libvirtHealth().Version == "" {
		return xenctl.ErrLibvirtStopped
	}
	return owner.CheckAdapter()
}

// define keeps the definition of a guest of libvirt's, if that is marked to be kept.
func (h *Host) define(g Guest, linkAside bool) {
	autostart := strings.HasSuffix(g.Config.Definition, xenctl.AutostartMark)
	if g.Config.Owner != xenctl.Libvirt || !autostart && !strings.HasSuffix(g.Config.Definition, xenctl.PersistentMark) {
		return
	}
	h.undefine(g.UUID)
	h.defined[g.UUID] = g
	if autostart {
		link := xenctl.Autostart{Toolstack: xenctl.Libvirt, Name: g.Name, UUID: g.UUID, Path: path.Join(linkDir, g.Name+".xml")}
		h.autostarts = append(h.autostarts, autostartOf(link, linkAside))
	}
}

func autostartOf(file xenctl.Autostart, aside bool) autostart {
	a := autostart{Autostart: file}
	if aside {
		a.moveTo(".vcsched")
	}
	return a
}

func (a autostart) isLinkOf(uuid string) bool { return a.Toolstack == xenctl.Libvirt && a.UUID == uuid }

func (h *Host) undefine(uuid string) {
	delete(h.defined, uuid)
	h.autostarts = slices.DeleteFunc(h.autostarts, func(file autostart) bool { return file.isLinkOf(uuid) })
}

func (h *Host) definitions() (files []xenctl.Autostart) {
	for _, uuid := range slices.Sorted(maps.Keys(h.defined)) {
		name := h.defined[uuid].Name
		files = append(files, xenctl.Autostart{Toolstack: xenctl.Libvirt, Name: name, UUID: uuid, Path: path.Join(path.Dir(linkDir), name+".xml")})
	}
	return files
}

// Undefine implements xenctl.Booter.
func (h *Host) Undefine(ctx context.Context, definition xenctl.Autostart) error {
	h.lock()
	defer h.mu.Unlock()
	_, moving := h.moves[definition.UUID]
	if !moving && !slices.ContainsFunc(h.domains, func(d *domain) bool { return d.UUID == definition.UUID && d.state != xenctl.Dying }) {
		h.undefine(definition.UUID)
	}
	return ctx.Err()
}

// RunLibvirt starts each guest whose link is in place, as libvirt does when the host boots. It waits for no agent.
func (h *Host) RunLibvirt() {
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	for _, file := range h.autostarts {
		if file.Toolstack == xenctl.Libvirt && !file.Aside {
			_ = h.boot(newDomain(h.defined[file.UUID], now)) // which refuses a name that is taken
		}
	}
}

// openMove notes how far the source has come with a guest of libvirt's. Before the permission, it sets the link aside.
func (h *Host) openMove(g Guest, permitted bool) {
	if g.Config.Owner != xenctl.Libvirt {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.moves[g.UUID] = openMove{permitted: permitted}
	for i, file := range h.autostarts {
		if permitted && file.isLinkOf(g.UUID) {
			h.autostarts[i].moveTo(".vcsched")
		}
	}
}

// endMove is for a copy that has been resumed, released or destroyed.
func (h *Host) endMove(uuid string, destroyed bool) {
	if move := h.moves[uuid]; destroyed && (move.defined || move.permitted) {
		h.undefine(uuid)
	}
	delete(h.moves, uuid)
}

// Tidy implements xenctl.Mover.
func (h *Host) Tidy(ctx context.Context, uuid string) error {
	now := h.lock()
	defer h.mu.Unlock()
	move, open := h.moves[uuid]
	if !open || ctx.Err() != nil {
		return ctx.Err()
	}
	h.settle(now)
	var copyHere *domain
	for _, d := range h.domains {
		if d.UUID == uuid && d.state != xenctl.Dying {
			copyHere = d
		}
	}
	switch {
	case copyHere == nil:
		h.endMove(uuid, move.target)
	case move.target && xenctl.MigrationOf(copyHere.Name) == xenctl.Incoming:
		h.remove(copyHere)
		h.endMove(uuid, true)
	case copyHere.state != xenctl.Suspended:
		h.endMove(uuid, false)
	case !move.permitted:
		h.resume(copyHere)
	}
	return nil
}

// throughLibvirt has each step of a move fail, with nothing cleaned up, once the daemon has stopped.
func (h *Host) throughLibvirt(ctx context.Context) context.Context {
	return WithStepHook(ctx, func(step Step) error {
		if err := reach(ctx, step); err != nil {
			return err
		}
		// From the permission on, the adapter does without the daemon.
		if err := h.checkToolstack(xenctl.Libvirt); err != nil && slices.Contains([]Step{ReceiverBuilt, SenderCopying, SenderSuspended, ReceiverFilled}, step) {
			return errors.Join(err, ErrKilled)
		}
		return nil
	})
}
