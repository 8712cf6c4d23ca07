package fairshare

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// problems holds the current trouble of each kind, and logs it once.
type problems struct {
	log *slog.Logger

	mu      sync.Mutex
	current map[string]problem
}

type problem struct {
	text string
	// until is zero for a problem that lasts until a success ends it.
	until time.Time
}

func (p problem) over() bool { return p.text == "" || !p.until.IsZero() && time.Now().After(p.until) }

// note records the outcome of some work. A nil error ends the problem of that kind.
func (p *problems) note(ctx context.Context, kind string, err error) {
	p.noteUntil(ctx, kind, err, time.Time{})
}

func (p *problems) noteUntil(ctx context.Context, kind string, err error, until time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil || errors.Is(ctx.Err(), context.Canceled) {
		delete(p.current, kind)
		return
	}
	if p.current[kind].over() {
		p.log.Error("cannot share the host fully", "error", err)
	}
	if p.current == nil {
		p.current = map[string]problem{}
	}
	p.current[kind] = problem{err.Error(), until}
}

func (p *problems) list() (texts []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, problem := range p.current {
		if !problem.over() {
			texts = append(texts, problem.text)
		}
	}
	slices.Sort(texts)
	return texts
}
