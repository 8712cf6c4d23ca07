package xenctl

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
)

// stage is how far this host's end of a move of libvirt's has come.
type stage string

const (
	// sending: the target has no leave to run the guest, so this copy may always be resumed.
	sending stage = "sending"
	// permitted: the target may have been given that leave.
	permitted stage = "permitted"
	// left: the guest runs elsewhere, and what remains here is to be removed.
	left stage = "left"
	// receiving: any copy here has never run.
	receiving stage = "receiving"
)

// move is what xl shows by renaming a domain, and libvirt does not show at all.
type move struct {
	Stage      stage
	Name, UUID string
	// Domain is the source's copy.
	Domain DomainID
	// Defined says that the target had no definition of the guest before this move.
	Defined bool
}

// moves keeps each in a file, which outlasts this process and not the host's domains.
type moves struct {
	dir string

	mu     sync.Mutex
	byUUID map[string]*move
}

// lock reads the files the first time.
func (m *moves) lock() {
	m.mu.Lock()
	if m.byUUID != nil {
		return
	}
	m.byUUID = map[string]*move{}
	paths, _ := filepath.Glob(filepath.Join(m.dir, "*.json"))
	for _, path := range paths {
		var found move
		if text, err := os.ReadFile(path); err == nil && json.Unmarshal(text, &found) == nil {
			m.byUUID[found.UUID] = &found
		}
	}
}

// get returns nil for a guest that is in no move. The result must not be changed.
func (m *moves) get(uuid string) *move {
	m.lock()
	defer m.mu.Unlock()
	return m.byUUID[uuid]
}

func (m *moves) all() []*move {
	m.lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Values(m.byUUID))
}

// of returns the move that a domain is a copy in, or nil.
func (m *moves) of(d Domain) *move {
	found := m.get(d.UUID)
	if found != nil && (found.Domain == d.ID || found.Stage == receiving && d.Unborn()) {
		return found
	}
	return nil
}

// migration is a domain's part in any move.
func (m *moves) migration(d Domain) Migration {
	switch found := m.of(d); {
	case found == nil || found.Stage == sending || d.State == Running:
		return Settled
	case found.Stage == receiving:
		return Incoming
	}
	return MigratedAway
}

func (m *moves) enter(next move, stage stage) error {
	m.lock()
	defer m.mu.Unlock()
	next.Stage = stage
	text, _ := json.Marshal(next)
	path := filepath.Join(m.dir, next.UUID)
	err := os.MkdirAll(m.dir, 0o700)
	if err == nil {
		err = os.WriteFile(path, text, 0o600)
	}
	if err == nil {
		err = os.Rename(path, path+".json")
	}
	if err == nil {
		m.byUUID[next.UUID] = &next
	}
	return err
}

func (m *moves) end(uuid string) error {
	m.lock()
	defer m.mu.Unlock()
	err := removeFile(filepath.Join(m.dir, uuid+".json"))
	if err == nil {
		delete(m.byUUID, uuid)
	}
	return err
}
