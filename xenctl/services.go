package xenctl

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"time"
)

// serviceLifetime is how long a domain's Service is trusted. A guest becomes a driver domain when it is first given a device to serve.
const serviceLifetime = 30 * time.Second

// services tells service domains from guests, by what the toolstack has written in xenstore. A guest cannot forge that.
type services struct {
	mu    sync.Mutex
	known map[incarnation]knownService
}

type knownService struct {
	service Service
	until   time.Time
}

// Domains adds each domain's Service, and its part in a move of libvirt's, to what the back end lists.
func (h *hypervisor) Domains(ctx context.Context) ([]Domain, error) {
	domains, err := h.CPU.Domains(ctx)
	if err != nil {
		return nil, err
	}
	h.services.mu.Lock()
	before := h.services.known
	h.services.mu.Unlock()
	known, now := make(map[incarnation]knownService, len(domains)), time.Now()
	for i, d := range domains {
		key := incarnation{d.ID, d.UUID}
		found := before[key]
		// A dying domain's keys are gone, and an unborn one's may not be there yet.
		if d.ID != Dom0 && d.State != Dying && now.After(found.until) {
			keys, err := h.store.List(ctx, "/local/domain/"+d.ID.argument())
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return nil, err
			}
			found.service = serviceOf(d, keys)
			if !d.Unborn() {
				found.until = now.Add(serviceLifetime)
			}
		}
		domains[i].Migration = cmp.Or(d.Migration, h.libvirt.moves.migration(d))
		domains[i].Service, known[key] = found.service, found
	}
	h.services.mu.Lock()
	defer h.services.mu.Unlock()
	h.services.known = known
	return domains, nil
}

// serviceOf takes the keys in a domain's directory of xenstore.
func serviceOf(d Domain, keys []string) Service {
	switch {
	case strings.Trim(d.UUID, "0-") == "": // Xen's tools give no other domain but dom0 this UUID
		return XenstoreDomain
	case slices.Contains(keys, "target"):
		return StubDomain
	case slices.Contains(keys, "libxl"), slices.Contains(keys, "backend"):
		return DriverDomain
	}
	return NoService
}
