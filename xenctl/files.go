package xenctl

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"sync"
	"time"
)

// lookPatience is how long a look at a file may take before its storage counts as dead.
const lookPatience = 10 * time.Second

// files looks at files that may be on dead network storage. Such a look never returns, and holds
// a thread meanwhile, so only one is outstanding for each share. Its zero value is ready.
type files struct {
	mu    sync.Mutex
	turns map[string]chan struct{} // each holds a token during a look
}

// look runs see, which touches the file at path. After an error, see may still be running.
func look[T any](ctx context.Context, f *files, path string, mounts []mount, see func() T) (none T, _ error) {
	// A path that is not on a share can be a link to one.
	place := cmp.Or(mountOf(path, mounts).share, path)
	ctx, cancel := context.WithTimeoutCause(ctx, lookPatience, fmt.Errorf("%s does not answer", place))
	defer cancel()
	turn := f.turn(place)
	select {
	case turn <- struct{}{}:
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
	seen := make(chan T, 1)
	go func() {
		seen <- see()
		<-turn
	}()
	select {
	case result := <-seen:
		return result, nil
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
}

func (f *files) turn(place string) chan struct{} {
	const idleTurnsKept = 4096
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.turns == nil {
		f.turns = map[string]chan struct{}{}
	}
	if len(f.turns) > idleTurnsKept {
		maps.DeleteFunc(f.turns, func(_ string, turn chan struct{}) bool { return len(turn) == 0 })
	}
	if f.turns[place] == nil {
		f.turns[place] = make(chan struct{}, 1)
	}
	return f.turns[place]
}
