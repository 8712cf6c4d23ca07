package migrate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// handoverGrace is how long a stream that is to be cut may go on with its handover.
const handoverGrace = 10 * time.Second

var (
	errStreamClosed = errors.New("the stream is closed")
	errBroken       = errors.New(enum.StreamBroken)
)

type streamConfig struct {
	sending bool
	limits  *pb.MigrationLimits
	// allowance is the most that may be sent; 0 is no limit.
	allowance int64
	// bytes counts the guest's data, as it crosses the link.
	bytes *atomic.Int64
}

// stream is a migration's connection as the toolstack sees it: counted, paced and
// cut at its limits.
//
// The receiver is silent while the guest's data flows. Once it speaks again, the
// handover has begun, where a cut would leave the guest suspended until the controller
// has heard from both ends. So a cut waits for a handover to end.
type stream struct {
	streamConfig
	conn io.ReadWriteCloser
	// ctx ends when the stream does.
	ctx     context.Context
	end     context.CancelCauseFunc
	limiter *rate.Limiter
	active  atomic.Int64 // when a byte last crossed, as the time since began
	began   time.Time
	// broke is set if the connection failed before this side ended the stream.
	broke atomic.Bool

	mu       sync.Mutex
	handover bool
}

// newStream returns a stream that is cut once ctx ends.
func newStream(ctx context.Context, conn io.ReadWriteCloser, config streamConfig) *stream {
	s := &stream{streamConfig: config, conn: conn, began: time.Now()}
	s.ctx, s.end = context.WithCancelCause(context.WithoutCancel(ctx))
	if bandwidth := config.limits.GetBandwidth(); config.sending && bandwidth > 0 {
		s.limiter = rate.NewLimiter(rate.Limit(bandwidth), int(max(1, bandwidth/10)))
	}
	go s.guard(ctx)
	return s
}

// guard cuts the stream when ctx ends or a time limit is reached.
func (s *stream) guard(ctx context.Context) {
	defer s.conn.Close()
	if deadline := s.limits.GetDeadline().AsDuration(); deadline > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, deadline, fmt.Errorf("the migration passed its deadline of %v", units.FormatDuration(deadline)))
		defer cancel()
	}
	if cause := s.watch(ctx); !s.cut(cause) {
		wait.Sleep(s.ctx, handoverGrace)
		s.end(cause)
	}
}

// cut ends the stream, unless the handover has begun. Once it has returned true, none will.
func (s *stream) cut(cause error) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.handover {
		s.end(cause)
	}
	return !s.handover
}

// lastActive is when a byte last crossed.
func (s *stream) lastActive() time.Time { return s.began.Add(time.Duration(s.active.Load())) }

func (s *stream) watch(ctx context.Context) error {
	idle := s.limits.GetIdleTimeout().AsDuration()
	for s.ctx.Err() == nil {
		left := time.Hour
		if idle > 0 {
			left = idle - time.Since(s.lastActive())
		}
		if left <= 0 {
			return fmt.Errorf("the stream was idle for %v", units.FormatDuration(idle))
		}
		if !wait.SleepOr(ctx, left, s.ctx.Done()) {
			return context.Cause(ctx)
		}
	}
	return errStreamClosed
}

// explain adds to the toolstack's error why the stream was cut, if it was.
func (s *stream) explain(err error) error {
	cause := context.Cause(s.ctx)
	if cause == nil || errors.Is(cause, errStreamClosed) {
		cause = nil
		if s.broke.Load() {
			cause = errBroken
		}
	}
	if err == nil || cause == nil || errors.Is(err, cause) {
		return err
	}
	return fmt.Errorf("%w (%w)", cause, err)
}

// Close ends the stream.
func (s *stream) Close() error {
	s.end(errStreamClosed)
	return s.conn.Close()
}

// Read implements io.Reader.
func (s *stream) Read(p []byte) (int, error) {
	n, err := s.watched(s.conn.Read(p))
	if n == 0 {
		return 0, err
	}
	if !s.sending {
		s.count(n)
	} else if err := s.answer(); err != nil {
		return 0, err
	}
	return n, err
}

// Write implements io.Writer.
func (s *stream) Write(p []byte) (written int, err error) {
	if !s.sending {
		if err := s.answer(); err != nil {
			return 0, err
		}
		return s.watched(s.conn.Write(p))
	}
	for written < len(p) && err == nil {
		var n int
		if n, err = s.admit(len(p) - written); err == nil {
			n, err = s.watched(s.conn.Write(p[written : written+n]))
			written += n
			s.count(n)
		}
	}
	return written, err
}

func (s *stream) watched(n int, err error) (int, error) {
	if err != nil && s.ctx.Err() == nil {
		s.broke.Store(true)
	}
	return n, err
}

// Pretend counts up to n bytes of a simulated guest as having crossed, and returns how many.
func (s *stream) Pretend(n int) (int, error) {
	var err error
	if s.sending {
		n, err = s.admit(n)
	}
	s.count(n)
	return n, err
}

// admit waits until some of n bytes may be sent, and returns how many.
func (s *stream) admit(n int) (int, error) {
	if s.inHandover() {
		return n, nil
	}
	if s.limiter != nil {
		n = min(n, s.limiter.Burst())
	}
	if s.allowance > 0 && s.bytes.Load()+int64(n) > s.allowance {
		s.end(fmt.Errorf("the migration would pass the %s that the budget allows it", units.FormatSize(s.allowance)))
	} else if s.limiter != nil {
		_ = s.limiter.WaitN(s.ctx, n) // fails only when the stream has ended
	}
	if err := context.Cause(s.ctx); err != nil {
		return 0, err
	}
	return n, nil
}

// count notes bytes from the source. The few of the handover are free.
func (s *stream) count(n int) {
	s.active.Store(int64(time.Since(s.began)))
	if !s.inHandover() {
		s.bytes.Add(int64(n))
	}
}

// answer notes bytes from the target, which must not pass once the stream is cut.
func (s *stream) answer() error {
	s.active.Store(int64(time.Since(s.began)))
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.handover {
		return nil
	}
	err := context.Cause(s.ctx)
	s.handover = err == nil && s.bytes.Load() > 0
	return err
}

func (s *stream) inHandover() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.handover
}
