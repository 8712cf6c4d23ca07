package history

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"
	"golang.org/x/time/rate"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// sampleInterval must be shorter than the first tier's step, or a late sample would leave a gap.
const sampleInterval = 2 * time.Second

// bounds keep the file under 1 GiB: 800 MiB for the five tiers with their pages' slack, and the rest for names and moves.
type bounds struct{ tierRows, subjects, moves int }

var usualBounds = bounds{tierRows: 144 * units.MiB / rowBytes, subjects: 200_000, moves: 50_000}

// Config describes a controller's history.
type Config struct {
	// Path names the file. Without one the history ends with Run.
	Path string
	View func() View
	// Peers, if set, returns the other controllers.
	Peers  func() []vcschedv1connect.HistoryCopyServiceClient
	Logger *slog.Logger
}

// History implements vcschedv1connect.HistoryServiceHandler and HistoryCopyServiceHandler.
type History struct {
	Config
	bounds   bounds
	complain rate.Sometimes
	// turn lets one report or page of a trace be made at a time.
	turn sync.Mutex

	// These are only for Run's goroutine. They tell what has been noted already.
	sampled time.Time
	known   map[uint64]knownVM
	ended   map[uint64]bool

	mu sync.Mutex
	// db is nil while the file cannot be used, and trouble then says why.
	db      *bbolt.DB
	trouble error
	// These have yet to be written.
	recent   []step
	subjects map[uint64]*pb.HistorySubject
	moves    []*pb.Migration
}

type knownVM struct {
	name        string
	vcpus       uint32
	memory, day int64
}

// New returns a history that is empty until Run has opened its file.
func New(config Config) *History {
	return &History{
		Config: config, bounds: usualBounds, complain: rate.Sometimes{First: 1, Interval: time.Hour},
		trouble: errors.New("the controller is starting"), subjects: map[uint64]*pb.HistorySubject{},
	}
}

// Run records until ctx ends. A file that cannot be written only leaves a gap, and is tried again.
func (h *History) Run(ctx context.Context) {
	h.note(h.flush(time.Now().Unix()))
	var copying sync.WaitGroup
	copying.Go(func() { h.keepCopying(ctx) })
	for next := time.Now(); wait.Sleep(ctx, time.Until(next)); {
		now, last := time.Now(), h.sampled
		h.sample(now)
		if now.Unix()/minute != last.Unix()/minute {
			h.note(h.flush(now.Unix()))
		}
		next = now.Add(sampleInterval)
	}
	copying.Wait()
	h.note(errors.Join(h.flush(time.Now().Unix()+tiers[0].step), h.close(errors.New("the controller is stopping"))))
}

func (h *History) note(err error) {
	if err != nil {
		h.complain.Do(func() { h.Logger.Warn("cannot keep history", "file", h.Path, "error", err) })
	}
}

func (h *History) sample(now time.Time) {
	view, stands := h.View(), sampleInterval
	if since := now.Sub(h.sampled); since < 3*sampleInterval {
		stands = since
	}
	vms, moves := view.VMs(), view.Ended()
	f := sampleOf(view.Overview(), view.Hosts(), vms, stands.Seconds())
	known, ended := make(map[uint64]knownVM, len(vms)), make(map[uint64]bool, len(moves))

	h.mu.Lock()
	defer h.mu.Unlock()
	h.recent = extend(h.recent, step{floor(0, now.Unix()), f})
	for _, vm := range vms {
		if watched(vm) {
			id := idOf("vm", vm.Uuid)
			if known[id] = (knownVM{vm.Name, vm.Report.Vcpus, fullSize(vm.Report), now.Unix() / day}); known[id] != h.known[id] {
				h.subjects[id] = subjectOf(vm, now.Unix())
			}
		}
	}
	for _, m := range moves {
		if ended[m.Id] = true; !h.ended[m.Id] {
			h.moves = append(h.moves, m)
		}
	}
	h.sampled, h.known, h.ended = now, known, ended
}

// flush writes the steps that end by a time, and all names and moves. What it cannot write is lost.
func (h *History) flush(until int64) error {
	err := h.reopen()
	if err == nil {
		// Only this goroutine changes the names and the moves.
		err = h.update(func(s session) error {
			return errors.Join(s.rollUp(until), s.putSubjects(h.subjects), s.putMoves(h.moves))
		})
	}
	if err != nil {
		h.known, h.ended = nil, nil
	}
	if errors.Is(err, errDamaged) {
		err = errors.Join(err, h.close(err), h.setAside())
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.recent = slices.DeleteFunc(h.recent, func(s step) bool { return s.time != floor(0, until) })
	h.subjects, h.moves = map[uint64]*pb.HistorySubject{}, nil
	return err
}

func (h *History) reopen() error {
	if h.db != nil {
		return nil
	}
	db, err := open(h.Path)
	if errors.Is(err, errDamaged) {
		h.note(errors.Join(err, h.setAside()))
		db, err = open(h.Path)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.db, h.trouble = db, err
	return err
}

// setAside makes way for a new file, which the other controllers then fill.
func (h *History) setAside() error {
	if h.Path == "" {
		return nil
	}
	return os.Rename(h.Path, h.Path+".damaged")
}

func (h *History) close(why error) error {
	h.mu.Lock()
	db := h.db
	h.db, h.trouble = nil, why
	h.mu.Unlock()
	if db == nil {
		return nil
	}
	return db.Close()
}

// update makes a change, and then trims the history to its bounds.
func (h *History) update(change func(session) error) error {
	return h.transact((*bbolt.DB).Update, func(s session) error {
		err := change(s)
		for t := range tiers {
			err = errors.Join(err, s.trim(t, h.bounds.tierRows))
		}
		return errors.Join(err, s.trimSubjects(h.bounds.subjects), s.trimMoves(h.bounds.moves))
	})
}

func (h *History) view(read func(session)) error {
	return h.transact((*bbolt.DB).View, func(s session) error { read(s); return nil })
}

// transact takes the recent steps before the transaction begins, so that a flush in between loses none.
func (h *History) transact(begin func(*bbolt.DB, func(*bbolt.Tx) error) error, work func(session) error) error {
	h.mu.Lock()
	db, trouble, recent := h.db, h.trouble, slices.Clone(h.recent)
	h.mu.Unlock()
	if db == nil {
		return fmt.Errorf("this controller has no history: %w", trouble)
	}
	return guarded(func() error {
		return begin(db, func(tx *bbolt.Tx) error { return work(session{Tx: tx, now: time.Now().Unix(), recent: recent}) })
	})
}

// unwritten returns the names and the moves that are not in the file yet. Call it before view, for the same reason.
func (h *History) unwritten() (map[uint64]*pb.HistorySubject, []*pb.Migration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return maps.Clone(h.subjects), slices.Clone(h.moves)
}
