package agent

import (
	"context"
	"time"
)

const (
	// callTimeout is how long the toolstack may take over one call before it counts as hung.
	callTimeout = time.Minute
	// retryInterval spaces attempts, and looks at a guest that is expected to change.
	retryInterval = time.Second
)

// pause waits for a while, or until wake is ready. It returns false once ctx has ended.
func pause(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-wake:
	case <-timer.C:
	}
	return ctx.Err() == nil
}

// linger returns a context that ends a while after its parent does.
func linger(parent context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	go func() {
		select {
		case <-parent.Done():
			pause(ctx, d, nil)
			cancel()
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}

// await returns the first records that meet a condition, or nil once ctx has ended.
func (j *journal) await(ctx context.Context, met func(*records) bool) *records {
	for ctx.Err() == nil {
		r := j.read()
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

// until returns a context that ends, with the error as its cause, once check gives one.
func (j *journal) until(parent context.Context, check func(*records) error) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	ended := func(r *records) bool {
		err := check(r)
		if err != nil {
			cancel(err)
		}
		return err != nil
	}
	if !ended(j.read()) {
		go j.await(ctx, ended)
	}
	return ctx, cancel
}
