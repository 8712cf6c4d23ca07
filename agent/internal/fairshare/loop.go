package fairshare

import (
	"cmp"
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/vcsched/vcsched/agent/internal/fairshare/steer"
	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// retryPause spaces the attempts at a first listing.
	retryPause = 500 * time.Millisecond
	// windowPeriods is the time from one listing of the domains to the next.
	windowPeriods = 10
	// stepTimeout bounds a step that a hung toolstack would hold up for ever.
	stepTimeout = 2 * time.Minute
)

// Config is what a Loop needs. CPU and Inventory are required.
type Config struct {
	CPU       xenctl.CPU
	Inventory *inventory.Inventory
	// Dir holds the operator's own caps and weights. If empty, they are kept in memory only.
	Dir    string
	Logger *slog.Logger

	// These are called on the loop's goroutine, and must not block.

	// OnCap is told of each write of a cap and weight.
	OnCap func(took time.Duration, err error)
	// OnReaction is told the time from a leap in a VM's need to its new share.
	// The leap is taken to fall midway between the two measurements that show it.
	OnReaction func(time.Duration)
	// OnAssignment is told the time from an assignment's commit to its caps being in force.
	OnAssignment func(time.Duration)
	// OnStep is told of each step. A new steer.State that is given the same inputs decides the same.
	OnStep func(steer.Input, steer.Decision)
}

// Loop shares one host. Its methods are safe for concurrent use.
type Loop struct {
	config   Config
	hv       xenctl.CPU
	log      *slog.Logger
	ledger   *ledger
	problems *trouble.Register
	assigned wait.Bell
	// measuring is closed once there is a snapshot.
	measuring chan struct{}

	mu        sync.Mutex
	next      *pb.Assignment
	committed time.Time
	imported  map[string]remembered
	departed  map[string]remembered
	published snapshot

	// The rest belongs to Run's goroutine.
	// period is the mean time between samples, and scales every other time of the loop.
	period     time.Duration
	random     *rand.Rand
	assignment *pb.Assignment
	host       xenctl.Host
	shape      uint64
	// guests has dom0 first, and the rest by rising id.
	guests    []*guest
	state     steer.State
	decision  steer.Decision
	windowEnd time.Time
}

// New returns a loop in observe mode. Nothing is opened until Run.
func New(config Config) *Loop {
	log := cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	return &Loop{
		config: config, hv: config.CPU, log: log, problems: trouble.Logged(log), ledger: &ledger{dir: config.Dir},
		assigned: wait.NewBell(), measuring: make(chan struct{}),
		imported: map[string]remembered{}, departed: map[string]remembered{}, random: rand.New(rand.NewPCG(1, 2)),
	}
}

// Run shares the host until the context ends, and then gives the operator's
// values back. It returns nil if that worked. Call it once.
func (l *Loop) Run(ctx context.Context) error {
	if err := l.ledger.open(); err != nil {
		return err
	}
	defer l.ledger.close()
	// The first listing gives the period, and nothing can be sampled before that is known.
	for l.bounded(ctx, l.list) != nil && wait.Sleep(ctx, retryPause) {
		continue
	}

	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-l.assigned:
			_ = l.bounded(ctx, l.applyAssignment)
		case <-timer.C:
			began := time.Now()
			_ = l.bounded(ctx, l.step)
			// However slow dom0 is, leave it half of its time.
			timer.Reset(max(l.pause(), time.Since(began)))
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stepTimeout)
	defer cancel()
	_, err := l.release(ctx)
	return err
}

func (l *Loop) bounded(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	return work(ctx)
}

// Assign replaces the assignment, which must not change afterwards. committed
// is for Config.OnAssignment, and may be zero.
func (l *Loop) Assign(assignment *pb.Assignment, committed time.Time) {
	l.mu.Lock()
	l.next, l.committed = assignment, committed
	l.mu.Unlock()
	l.assigned.Ring()
}

func (l *Loop) applyAssignment(ctx context.Context) error {
	l.mu.Lock()
	committed := l.committed
	l.assignment, l.committed = l.next, time.Time{}
	l.mu.Unlock()
	if err := l.list(ctx); err != nil {
		return err
	}
	l.decide(ctx, steer.Input{Host: l.describe()})
	if l.config.OnAssignment != nil && !committed.IsZero() && l.enforcing() {
		l.config.OnAssignment(max(0, time.Since(committed)))
	}
	return nil
}

func (l *Loop) enforcing() bool {
	mode := l.assignment.GetMode()
	return mode == pb.Mode_MODE_CAPS || mode == pb.Mode_MODE_FULL
}
