package sim

import (
	"context"
	"sync"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// A disk here is one number. A guest reaches it through its host's write-back cache, as it
// reaches a file on NFS through dom0's page cache, and never asks for a flush.

// Storage holds the disks that several hosts share. Its zero value is ready.
type Storage struct{ disks sync.Map }

type cached struct {
	value uint64
	dirty bool
}

// WriteDisk completes a guest's write to each of its disks, as far as the first that fails.
func (h *Host) WriteDisk(id xenctl.DomainID, value uint64) error {
	return h.read(context.Background(), id, func(d *domain, _ time.Time) error {
		for _, disk := range d.Config.Disks {
			if m := h.mirrorOf(disk); m == nil {
				h.cache[h.find(disk).ID] = cached{value, true}
			} else if err := m.write(h, value); err != nil {
				return err
			}
		}
		return nil
	})
}

// ReadDisks returns what a guest reads from its disks, by their IDs.
func (h *Host) ReadDisks(id xenctl.DomainID) (values map[string]uint64, err error) {
	err = h.read(context.Background(), id, func(d *domain, _ time.Time) error {
		values = h.readDisks(d)
		return nil
	})
	return values, err
}

func (h *Host) readDisks(d *domain) map[string]uint64 {
	values := map[string]uint64{}
	for _, disk := range d.Config.Disks {
		id := h.find(disk).ID
		if m := h.mirrorOf(disk); m != nil {
			values[id] = m.read(h)
			continue
		}
		if _, hit := h.cache[id]; !hit {
			stored, _ := h.config.Storage.disks.Load(id)
			value, _ := stored.(uint64)
			h.cache[id] = cached{value: value}
		}
		values[id] = h.cache[id].value
	}
	return values
}

// letGo writes a domain's disks back, and forgets them.
func (h *Host) letGo(d *domain) {
	for _, disk := range d.Config.Disks {
		id := h.find(disk).ID
		if block := h.cache[id]; block.dirty {
			h.config.Storage.disks.Store(id, block.value)
		}
		delete(h.cache, id)
	}
}

// handOverDisks is the source's flush of a suspended guest, and the target's forgetting before its gate.
func (h *Host) handOverDisks(ctx context.Context, id xenctl.DomainID) error {
	return h.read(ctx, id, func(d *domain, _ time.Time) error {
		if !h.config.NoHandover {
			h.letGo(d)
		}
		return nil
	})
}
