package sim

import (
	"context"
	"errors"
)

// Step is a point that one end of a migration has reached.
type Step string

// The steps, in the order in which a migration passes them.
const (
	ReceiverBuilt    Step = "receiver has built its copy"
	SenderCopying    Step = "sender is copying"
	SenderSuspended  Step = "sender has suspended the guest"
	ReceiverFilled   Step = "receiver has all the memory"
	SenderRenamed    Step = "sender is about to give permission"
	SenderPermitted  Step = "sender has given permission"
	ReceiverAsking   Step = "receiver is at the gate"
	ReceiverReleased Step = "receiver is through the gate"
	ReceiverRenamed  Step = "receiver has renamed its copy"
	ReceiverStarted  Step = "receiver has unpaused its copy"
	SenderConfirmed  Step = "sender has heard of success"
)

// ErrKilled is for a step's hook. It ends that end of the migration with nothing cleaned up.
var ErrKilled = errors.New("xl was killed")

type hookKey struct{}

// WithStepHook returns a context under which Send and Receive call hook at each step.
// The hook may block. An error other than ErrKilled is a failure that xl handles as best it can.
func WithStepHook(ctx context.Context, hook func(Step) error) context.Context {
	return context.WithValue(ctx, hookKey{}, hook)
}

func reach(ctx context.Context, step Step) error {
	if hook, found := ctx.Value(hookKey{}).(func(Step) error); found {
		return hook(step)
	}
	return nil
}
