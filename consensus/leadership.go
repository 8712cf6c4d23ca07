package consensus

import (
	"context"
	"sync"
)

// leadership is one term in which this controller leads and has applied all earlier entries.
type leadership struct {
	ctx   context.Context
	term  uint64
	epoch int64
}

func (l *Log) watchLeadership(ctx context.Context, leading <-chan bool) {
	resign := func() {}
	defer func() { resign() }()
	for {
		select {
		case <-ctx.Done():
			return
		case leads := <-leading:
			resign()
			if leads {
				resign = l.takeOffice(ctx)
			}
		}
	}
}

func (l *Log) takeOffice(ctx context.Context) context.CancelFunc {
	ctx, resign := context.WithCancel(ctx)
	term := l.raft.CurrentTerm()
	if l.raft.Barrier(0).Error() == nil {
		l.leadership.Store(&leadership{ctx, term, nextEpoch(l.State())})
		if l.Abstains() {
			l.ownUpToCopy(ctx)
		}
		l.leaderMoved.fire()
	}
	return resign
}

// IsLeader reports whether this controller believes that it leads, and is ready to.
func (l *Log) IsLeader() bool {
	current := l.leadership.Load()
	return current != nil && current.ctx.Err() == nil
}

// Term returns the current Raft term.
func (l *Log) Term() uint64 { return l.raft.CurrentTerm() }

// Lead calls lead for each term in which this controller leads, with a context
// that ends with the term. It returns when ctx ends.
func (l *Log) Lead(ctx context.Context, lead func(ctx context.Context, term uint64)) {
	for ctx.Err() == nil {
		moved := l.leaderMoved.next()
		if current := l.leadership.Load(); current != nil && current.ctx.Err() == nil {
			termCtx, cancel := context.WithCancel(ctx)
			detach := context.AfterFunc(current.ctx, cancel)
			lead(termCtx, current.term)
			detach()
			cancel()
		}
		select {
		case <-moved:
		case <-ctx.Done():
		}
	}
}

// Verify returns nil if a quorum still follows this controller, so that a read
// of State after it misses no change that was acknowledged before it.
func (l *Log) Verify(ctx context.Context) error {
	current := l.leadership.Load()
	if current == nil || current.ctx.Err() != nil {
		return ErrNotLeader
	}
	verified := make(chan error, 1)
	go func() { verified <- l.raft.VerifyLeader().Error() }()
	select {
	case err := <-verified:
		if err != nil || l.raft.CurrentTerm() != current.term {
			return ErrNotLeader
		}
		return nil
	case <-current.ctx.Done():
		return ErrNotLeader
	case <-ctx.Done():
		return ctx.Err()
	}
}

// signal wakes everyone who waits for its next firing.
type signal struct {
	mutex   sync.Mutex
	waiting chan struct{}
}

func (s *signal) next() <-chan struct{} {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.waiting == nil {
		s.waiting = make(chan struct{})
	}
	return s.waiting
}

func (s *signal) fire() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.waiting != nil {
		close(s.waiting)
		s.waiting = nil
	}
}
