// Package journal is an agent's memory: the last directive that it accepted, and a record
// of how far it has come with each migration and order.
//
// The journal is also how the agent's parts talk. None calls another with work to do.
// Direct writes a directive here, and each piece of work awaits the records that give it
// its turn. Since a change is on disk before anyone can read it, work that is taken up
// after a crash sees nothing that it could not have seen before.
package journal

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/vcsched/vcsched/internal/trouble"
)

// Store keeps an agent's records.
type Store interface {
	// Load returns what was last saved, or nil if that is nothing or is lost.
	Load() ([]byte, error)
	// Save returns once the records would survive a power cut.
	Save(records []byte) error
	// Problems says what the operator should mend.
	Problems() []string
}

// Journal holds the records, and writes each change before anyone can read it.
type Journal struct {
	store    Store
	problems *trouble.Register
	// unreadable is why the store must not be overwritten.
	unreadable error

	mu      sync.Mutex
	current atomic.Pointer[Records]
	unsaved bool
}

// Open reads the store. If it cannot, the journal starts empty and refuses every Commit.
func Open(store Store, problems *trouble.Register) *Journal {
	j := &Journal{store: store, problems: problems}
	loaded := newRecords()
	text, err := store.Load()
	if err == nil && text != nil {
		loaded, err = decodeRecords(text)
	}
	if err != nil {
		loaded = newRecords()
		j.unreadable = fmt.Errorf("%w; upgrade vcsched here, or move the file away, then restart the agent", err)
	}
	j.current.Store(loaded)
	return j
}

// Read returns the current records.
func (j *Journal) Read() *Records { return j.current.Load() }

// Commit makes a change only if it can be written.
func (j *Journal) Commit(change func(*Records)) error { return j.update(change, false) }

// Note makes a change even if it cannot be written yet. It is for what the next run
// of the agent would work out again.
func (j *Journal) Note(change func(*Records)) { _ = j.update(change, true) }

// Flush writes what Note could not.
func (j *Journal) Flush() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.unsaved {
		_ = j.save(j.Read())
	}
}

func (j *Journal) update(change func(*Records), regardless bool) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	old, next := j.Read(), newRecords()
	next.Incarnation, next.Directive = old.Incarnation, old.Directive
	maps.Copy(next.Migrations, old.Migrations)
	maps.Copy(next.Orders, old.Orders)
	maps.Copy(next.Mirrors, old.Mirrors)
	change(next)
	err := j.save(next)
	if err == nil || regardless {
		j.current.Store(next)
		close(old.superseded)
	}
	return err
}

func (j *Journal) save(r *Records) error {
	err := j.unreadable
	if err == nil {
		var text []byte
		if text, err = r.encode(); err == nil {
			err = j.store.Save(text)
		}
	}
	j.unsaved = err != nil
	if j.unsaved {
		err = fmt.Errorf("the agent cannot keep its records, so it takes no new work: %w", err)
	}
	j.problems.Note(trouble.Key{Kind: "records"}, err)
	return err
}

// Problems says what the operator should mend in the store.
func (j *Journal) Problems() []string { return j.store.Problems() }

// Await returns the first records that meet a condition, or nil once ctx has ended.
func (j *Journal) Await(ctx context.Context, met func(*Records) bool) *Records {
	for ctx.Err() == nil {
		r := j.Read()
		if met(r) {
			return r
		}
		select {
		case <-ctx.Done():
		case <-r.superseded:
		}
	}
	return nil
}

// Until returns a context that ends, with the error as its cause, once check gives one.
func (j *Journal) Until(parent context.Context, check func(*Records) error) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	ended := func(r *Records) bool {
		err := check(r)
		if err != nil {
			cancel(err)
		}
		return err != nil
	}
	if !ended(j.Read()) {
		go j.Await(ctx, ended)
	}
	return ctx, cancel
}
