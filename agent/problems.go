package agent

import (
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// problems are the troubles that reports carry, at most one for each subject.
type problems struct {
	logger *slog.Logger

	mu        sync.Mutex
	bySubject map[string]string
}

// set records a subject's trouble, or with nil its end, and logs a change.
func (p *problems) set(subject string, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old, had := p.bySubject[subject]
	switch {
	case err != nil && old != describe(err):
		p.bySubject[subject] = describe(err)
		p.logger.Error("problem", "subject", subject, "error", err)
	case err == nil && had:
		delete(p.bySubject, subject)
		p.logger.Info("problem over", "subject", subject)
	}
}

// setAfter reports a trouble unless the function that it returns is called in time.
func (p *problems) setAfter(patience time.Duration, subject string, err error) (over func()) {
	reported := make(chan struct{})
	timer := time.AfterFunc(patience, func() {
		p.set(subject, err)
		close(reported)
	})
	return func() {
		if !timer.Stop() {
			<-reported
			p.set(subject, nil)
		}
	}
}

func (p *problems) list() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Sorted(maps.Values(p.bySubject))
}

const maxErrorLength = 1000

// describe makes an error fit to travel in a report: one short line of UTF-8.
func describe(err error) string {
	if err == nil {
		return ""
	}
	text := strings.Join(strings.Fields(err.Error()), " ")
	if len(text) > maxErrorLength {
		text = text[:maxErrorLength/2] + " ... " + text[len(text)-maxErrorLength/2:]
	}
	return strings.ToValidUTF8(text, "?")
}
