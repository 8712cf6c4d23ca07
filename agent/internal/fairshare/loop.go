package fairshare

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/monitor"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	defaultPeriod = 25 * time.Millisecond
	// xlPeriod suits a back end that starts a process for each sample.
	xlPeriod = 500 * time.Millisecond
	// windowPeriods is the time from one listing of the domains to the next.
	windowPeriods = 10
	// latenessSteps is how many steps the mean lateness stands for.
	latenessSteps = 20
	// stepTimeout bounds a step that a hung toolstack would hold up for ever.
	stepTimeout      = 2 * time.Minute
	defaultSmoothing = 5 * time.Minute
)

// Config is what a Loop needs. Only Hypervisor is required.
type Config struct {
	Hypervisor xenctl.Hypervisor
	// Dir holds the operator's own caps and weights. If empty, they are kept in memory only.
	Dir    string
	Logger *slog.Logger
	// Period is the mean time between samples, and scales every other time of the
	// loop. Zero picks one that suits the back end.
	Period time.Duration
	// Dom0 says that this process runs in the host's dom0, whose memory and links it then reports.
	Dom0 bool

	// These are called on the loop's goroutine, and must not block.

	// OnCap is told of each write of a cap and weight.
	OnCap func(took time.Duration, err error)
	// OnReaction is told the time from a leap in a VM's need to its new share.
	// The leap is taken to fall midway between the two measurements that show it.
	OnReaction func(time.Duration)
	// OnAssignment is told the time from an assignment's commit to its caps being in force.
	OnAssignment func(time.Duration)
}

// Loop shares one host. Its methods are safe for concurrent use.
type Loop struct {
	config   Config
	hv       xenctl.Hypervisor
	log      *slog.Logger
	ledger   *ledger
	problems *trouble.Register
	survey   *survey
	assigned wait.Bell
	refresh  chan chan error

	mu        sync.Mutex
	next      *pb.Assignment
	committed time.Time
	imported  map[string]remembered
	published *snapshot

	// The rest belongs to Run's goroutine.
	period     time.Duration
	random     *rand.Rand
	assignment *pb.Assignment
	host       xenctl.Host
	hostRead   time.Time
	dom0       *guest
	dom0Load   monitor.Dom0Load
	guests     []*guest // by rising id, without dom0
	departed   map[string]remembered
	sets       []*cpuSet
	steps      int
	// heaviest is the highest weight that the operator has given a whole guest.
	heaviest uint16
	// lateness is how many periods late the steps have been ending, as in a dom0 that is short of CPU.
	lateness  monitor.Smoother
	windowEnd time.Time
}

// New returns a loop in observe mode. Nothing is opened until Run.
func New(config Config) (*Loop, error) {
	if config.Period != 0 && (config.Period < time.Millisecond || config.Period > time.Hour) {
		return nil, fmt.Errorf("the sampling period is %v, and must be between 1ms and 1h", config.Period)
	}
	log := cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	l := &Loop{
		config: config, hv: config.Hypervisor, log: log, problems: trouble.Logged(log), ledger: &ledger{dir: config.Dir},
		assigned: wait.NewBell(), refresh: make(chan chan error),
		imported: map[string]remembered{}, departed: map[string]remembered{},
		period: cmp.Or(config.Period, defaultPeriod), random: rand.New(rand.NewPCG(1, 2)),
	}
	l.survey = newSurvey(config, l.problems)
	return l, nil
}

// Run shares the host until the context ends, and then gives the operator's
// values back. It returns nil if that worked. Call it once.
func (l *Loop) Run(ctx context.Context) error {
	if err := l.ledger.open(); err != nil {
		return err
	}
	defer l.ledger.close()
	l.pickPeriod(ctx)
	var surveying sync.WaitGroup
	defer surveying.Wait()
	surveying.Go(func() { l.survey.run(ctx, l.period) })

	timer, due := time.NewTimer(0), time.Now()
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stepTimeout)
			defer cancel()
			_, err := l.release(ctx)
			return err
		case done := <-l.refresh:
			done <- l.bounded(ctx, l.relist)
		case <-l.assigned:
			_ = l.bounded(ctx, l.applyAssignment)
		case <-timer.C:
			began := time.Now()
			_ = l.bounded(ctx, l.step)
			l.lateness.Add(float64(time.Since(due))/float64(l.period), l.period, latenessSteps*l.period)
			// However slow dom0 is, leave it half of its time.
			due = time.Now().Add(max(l.pause(), time.Since(began)))
			timer.Reset(time.Until(due))
		}
	}
}

// pickPeriod suits the period to the back end. Nothing can be sampled before that is known, so it keeps asking.
func (l *Loop) pickPeriod(ctx context.Context) {
	read := func(ctx context.Context) (err error) {
		l.host, err = l.hv.Host(ctx)
		if err != nil {
			l.problems.Note(listing, unlessStopping(ctx, fmt.Errorf("reading the host: %w", err)))
		}
		return err
	}
	for l.config.Period == 0 && l.bounded(ctx, read) != nil && wait.Sleep(ctx, xlPeriod) {
		continue
	}
	if l.host.Backend == xenctl.BackendXL && l.config.Period == 0 {
		l.period = xlPeriod
	}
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

// Refresh returns once Fill shows the domains as Run listed them after this call began.
func (l *Loop) Refresh(ctx context.Context) error {
	done := make(chan error, 1)
	select {
	case l.refresh <- done:
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Loop) relist(ctx context.Context) error {
	err := l.list(ctx)
	if err == nil {
		l.divide()
		l.publish()
	}
	return err
}

func (l *Loop) applyAssignment(ctx context.Context) error {
	l.mu.Lock()
	committed := l.committed
	l.assignment, l.committed = l.next, time.Time{}
	l.mu.Unlock()
	if err := l.list(ctx); err != nil {
		return err
	}
	l.divide()
	l.enforce(ctx)
	l.publish()
	if l.config.OnAssignment != nil && !committed.IsZero() && l.enforcing() {
		l.config.OnAssignment(max(0, time.Since(committed)))
	}
	return nil
}

func (l *Loop) enforcing() bool {
	mode := l.assignment.GetMode()
	return mode == pb.Mode_MODE_CAPS || mode == pb.Mode_MODE_FULL
}

// step takes one round of samples, and acts on what they show.
func (l *Loop) step(ctx context.Context) error {
	l.steps++
	closing := !time.Now().Before(l.windowEnd)
	if closing {
		l.mu.Lock()
		l.assignment = l.next // the first step must not run ahead of an Assign before Run
		l.mu.Unlock()
		l.windowEnd = time.Now().Add(l.jitter((windowPeriods-1)*l.period, 2*l.period))
		if err := l.list(ctx); err != nil {
			return err
		}
	}
	leapt := l.sample(ctx, closing)
	if closing {
		l.closeWindows()
	}
	if closing || leapt {
		l.divide()
	}
	l.startProbes()
	l.enforce(ctx)
	if closing || leapt {
		l.timeReactions()
		l.publish()
	}
	return nil
}

// pause is the time to the next step. One a window will do while no guest wants more samples.
func (l *Loop) pause() time.Duration {
	for _, g := range l.guests {
		if g.estimator.WantsSamples() {
			return l.jitter(l.period/2, l.period)
		}
	}
	return time.Until(l.windowEnd)
}

// jitter keeps the samples from falling into step with the scheduler or a guest.
func (l *Loop) jitter(least, spread time.Duration) time.Duration {
	return least + time.Duration(l.random.Int64N(int64(spread)))
}
