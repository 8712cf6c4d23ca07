// Package wait holds the ways in which a loop rests: for a time, or until a Bell
// rings. Each ends early with its context, and reports whether the loop may go on:
//
//	for wait.Sleep(ctx, period) { ... }
package wait

import (
	"context"
	"time"
)

// Sleep waits for d. It returns false, and at once, when ctx has ended.
func Sleep(ctx context.Context, d time.Duration) bool { return SleepOr(ctx, d, nil) }

// SleepOr is a Sleep that also ends when wake delivers or is closed.
func SleepOr(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-wake:
	case <-timer.C:
	}
	return ctx.Err() == nil
}

// Linger returns a context that ends d after its parent does, for work that should be left tidy.
func Linger(parent context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	go func() {
		select {
		case <-parent.Done():
			Sleep(ctx, d)
			cancel()
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}

// Bell wakes one loop. No ring is lost, and all that come while the loop works count as one.
// A loop with more to listen for can receive from the bell in its own select.
type Bell chan struct{}

// NewBell returns a bell that has not rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Wait returns at a ring or after the timeout. It returns false once ctx has ended.
func (b Bell) Wait(ctx context.Context, timeout time.Duration) bool { return SleepOr(ctx, timeout, b) }
