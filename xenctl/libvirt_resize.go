package xenctl

import (
	"context"

	"github.com/digitalocean/go-libvirt"
)

// sizeGrain is what libvirt rounds a guest's size up to, whenever it builds a domain.
const sizeGrain = 1 << 20

type exactTarget struct {
	domain DomainID
	target Bytes
}

// resize changes the live size alone, so a persistent guest's definition keeps its own.
func (l *libvirtd) resize(d daemon, guest libvirt.Domain, uuid string, target Bytes) error {
	if err := d.DomainSetMemoryFlags(guest, uint64(target>>10), uint32(libvirt.DomainMemLive)); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.targets[uuid] = (exactTarget{DomainID(guest.ID), target}); target%sizeGrain == 0 {
		delete(l.targets, uuid)
	}
	return nil
}

func (l *libvirtd) forgetTarget(uuid string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.targets, uuid)
}

// unrounded undoes libvirt's rounding of the target of a transient guest that has rebooted. The caller
// knows its own targets by their exact size, and would take that one for the operator's.
func (h *hypervisor) unrounded(ctx context.Context, id DomainID, target Bytes) Bytes {
	l := h.libvirt
	l.mu.Lock()
	none := len(l.targets) == 0
	l.mu.Unlock()
	if none || target%sizeGrain != 0 {
		return target
	}
	domain, _ := findDomain(ctx, h, id)
	l.mu.Lock()
	defer l.mu.Unlock()
	if last, known := l.targets[domain.UUID]; known && last.domain != id && last.target < target && target < last.target+sizeGrain {
		return last.target
	}
	return target
}
