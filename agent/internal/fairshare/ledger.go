package fairshare

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"

	"github.com/vcsched/vcsched/internal/format/statefile"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	ledgerName   = "operator-caps.state"
	ledgerFormat = 1
	// maxAbsent bounds the entries kept for guests that may come back from a reboot, a save or another host.
	maxAbsent = 256
)

// ledger is the durable record of the operator's own caps and weights.
type ledger struct {
	// dir is empty for a ledger in memory.
	dir string

	mu      sync.Mutex
	file    *statefile.File
	closed  bool
	entries []entry // oldest first
}

type entry struct {
	UUID   string            `json:"uuid"`
	Weight uint16            `json:"weight"`
	Cap    xenctl.CapPercent `json:"cap"`
}

// open reads the ledger, and keeps a second loop or a Release off it until close.
func (l *ledger) open() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.openLocked()
}

func (l *ledger) openLocked() error {
	if l.closed {
		return errors.New("the agent has stopped")
	}
	if l.dir == "" || l.file != nil {
		return nil
	}
	file, err := statefile.Open(filepath.Join(l.dir, ledgerName), ledgerFormat)
	if errors.Is(err, statefile.ErrBusy) {
		return fmt.Errorf("%w; an agent gives the caps back itself when it stops", err)
	} else if err != nil {
		return err
	}
	record, err := file.Load()
	if err == nil && record != nil {
		err = json.Unmarshal(record, &l.entries)
	}
	if err != nil {
		file.Close()
		return fmt.Errorf("reading the operator's caps in %s: %w", l.dir, err)
	}
	l.file = file
	return nil
}

func (l *ledger) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.file != nil {
		l.file.Close()
	}
	l.closed = true
}

// damage describes the loss of both copies of the ledger, until the operator has seen to it.
func (l *ledger) damage() []string {
	l.mu.Lock()
	file := l.file
	l.mu.Unlock()
	if file == nil {
		return nil
	}
	return file.Damage()
}

func (l *ledger) get(uuid string) (xenctl.Params, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.entries {
		if e.UUID == uuid {
			return xenctl.Params{Weight: e.Weight, Cap: e.Cap}, true
		}
	}
	return xenctl.Params{}, false
}

// update returns once the change is on disk. After an error nothing has changed.
func (l *ledger) update(put []entry, drop []string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.openLocked(); err != nil {
		return err
	}
	put = slices.DeleteFunc(put, func(e entry) bool { return slices.Contains(l.entries, e) })
	entries := slices.DeleteFunc(slices.Clone(l.entries), func(e entry) bool {
		return slices.Contains(drop, e.UUID) || slices.ContainsFunc(put, func(p entry) bool { return p.UUID == e.UUID })
	})
	entries = append(entries, put...)
	if slices.Equal(entries, l.entries) {
		return nil
	}
	if err := l.save(entries); err != nil {
		return fmt.Errorf("recording the operator's caps: %w", err)
	}
	l.entries = entries
	return nil
}

// forgetOld drops the oldest entries of absent guests, as of the next save.
func (l *ledger) forgetOld(present map[string]bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	excess := len(l.entries) - len(present) - maxAbsent
	l.entries = slices.DeleteFunc(l.entries, func(e entry) bool {
		if present[e.UUID] {
			return false
		}
		excess--
		return excess >= 0
	})
}

func (l *ledger) save(entries []entry) error {
	if l.file == nil {
		return nil
	}
	record, err := json.Marshal(entries)
	if err != nil {
		return err
	}
	return l.file.Save(record)
}
