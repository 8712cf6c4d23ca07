package agent

import (
	"encoding/json"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// stateFormat rises when an older release would misread records.
const stateFormat = 1

// Store keeps an agent's records.
type Store interface {
	// Load returns what was last saved, or nil if that is nothing or is lost.
	Load() ([]byte, error)
	// Save returns once the records would survive a power cut.
	Save(records []byte) error
	// Problems says what the operator should mend.
	Problems() []string
}

// records is what an agent must remember through a restart. One that a journal has
// handed out never changes.
type records struct {
	Incarnation uint64
	// Directive is the last one accepted, or nil.
	Directive  *pb.Directive `json:"-"`
	Migrations map[uint64]migrationRecord
	Orders     map[uint64]orderRecord

	// superseded is closed once there are newer records.
	superseded chan struct{}
}

// migrationRecord is this host's end of a migration.
type migrationRecord struct {
	UUID   string
	Target bool `json:",omitzero"`
	// Ready means that the target has said so.
	Ready bool `json:",omitzero"`
	// Opened means that the toolstack may have been given the stream.
	Opened bool `json:",omitzero"`
	// Domain is the source's copy. It is zero if that is not known.
	Domain xenctl.DomainID `json:",omitzero"`
	// Released means that the target's copy may have been let run.
	Released bool `json:",omitzero"`
	Closed   bool `json:",omitzero"`
	// Stranded means that the source's copy is still suspended by this migration.
	Stranded bool `json:",omitzero"`
	// Bytes is an upper bound until the end is closed.
	Bytes int64  `json:",omitzero"`
	Error string `json:",omitzero"`
}

type orderRecord struct {
	UUID    string
	Action  pb.Action
	Started bool   `json:",omitzero"`
	Done    bool   `json:",omitzero"`
	Error   string `json:",omitzero"`
}

// fresh reports whether the directive was meant for this run of the agent. An
// older one may have been overtaken, so no guest is started or stopped on its word.
func (r *records) fresh() bool { return r.Directive != nil && r.Directive.Incarnation == r.Incarnation }

// migration returns nil for one that is no longer named.
func (r *records) migration(id uint64) *pb.Migration {
	for _, m := range r.Directive.GetMigrations() {
		if m.GetId() == id {
			return m
		}
	}
	return nil
}

// order returns nil for one that is no longer named.
func (r *records) order(id uint64) *pb.Order {
	for _, o := range r.Directive.GetOrders() {
		if o.GetId() == id {
			return o
		}
	}
	return nil
}

type encodedRecords struct {
	*records
	Directive []byte
}

func (r *records) encode() ([]byte, error) {
	directive, err := proto.Marshal(r.Directive)
	if err != nil {
		return nil, err
	}
	return json.Marshal(encodedRecords{r, directive})
}

func newRecords() *records {
	return &records{
		Migrations: map[uint64]migrationRecord{},
		Orders:     map[uint64]orderRecord{},
		superseded: make(chan struct{}),
	}
}

func decodeRecords(text []byte) (*records, error) {
	encoded := encodedRecords{records: newRecords()}
	if err := json.Unmarshal(text, &encoded); err != nil {
		return nil, err
	}
	if len(encoded.Directive) == 0 {
		return encoded.records, nil
	}
	encoded.records.Directive = new(pb.Directive)
	return encoded.records, proto.Unmarshal(encoded.Directive, encoded.records.Directive)
}

// journal holds the records, and writes each change before anyone can read it.
type journal struct {
	store    Store
	problems *problems
	// unreadable is why the store must not be overwritten.
	unreadable error

	mu      sync.Mutex
	current atomic.Pointer[records]
	unsaved bool
}

func openJournal(store Store, problems *problems) *journal {
	j := &journal{store: store, problems: problems}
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

func (j *journal) read() *records { return j.current.Load() }

// commit makes a change only if it can be written.
func (j *journal) commit(change func(*records)) error { return j.update(change, false) }

// note makes a change even if it cannot be written yet. It is for what the next run
// of the agent would work out again.
func (j *journal) note(change func(*records)) { _ = j.update(change, true) }

// flush writes what note could not.
func (j *journal) flush() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.unsaved {
		_ = j.save(j.read())
	}
}

func (j *journal) update(change func(*records), regardless bool) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	old, next := j.read(), newRecords()
	next.Incarnation, next.Directive = old.Incarnation, old.Directive
	maps.Copy(next.Migrations, old.Migrations)
	maps.Copy(next.Orders, old.Orders)
	change(next)
	err := j.save(next)
	if err == nil || regardless {
		j.current.Store(next)
		close(old.superseded)
	}
	return err
}

func (j *journal) save(r *records) error {
	err := j.unreadable
	if err == nil {
		var text []byte
		if text, err = r.encode(); err == nil {
			err = j.store.Save(text)
		}
	}
	if j.unsaved = err != nil; j.unsaved {
		err = fmt.Errorf("the agent cannot keep its records, so it takes no new work: %w", err)
	}
	j.problems.set("records", err)
	return err
}
