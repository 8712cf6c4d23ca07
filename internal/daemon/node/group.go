package node

import (
	"context"
	"errors"
	"sync"
)

// group runs a node's tasks until the first fails or the parent context ends.
type group struct {
	ctx   context.Context
	fail  context.CancelCauseFunc
	tasks sync.WaitGroup
}

// failure tells a task's error from the cause of the parent's end.
type failure struct{ error }

func newGroup(ctx context.Context) *group {
	g := &group{}
	g.ctx, g.fail = context.WithCancelCause(ctx)
	return g
}

func (g *group) run(task func(context.Context)) { g.tasks.Go(func() { task(g.ctx) }) }

func (g *group) try(task func(context.Context) error) {
	g.run(func(ctx context.Context) {
		if err := task(ctx); err != nil {
			g.fail(failure{err})
		}
	})
}

func (g *group) wait() error {
	g.tasks.Wait()
	cause, _ := errors.AsType[failure](context.Cause(g.ctx))
	g.fail(nil)
	return cause.error
}
