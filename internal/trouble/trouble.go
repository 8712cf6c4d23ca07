// Package trouble keeps what is wrong at present, for an agent's report or a leader's alerts.
//
// A problem is a sentence for the operator, filed under a Key that says which work
// has it. Work notes each outcome under its key, so a success ends the problem that a
// failure began. Code finds a problem by its key, and never by its words.
package trouble

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// Key names a piece of work: its kind, such as "fence", and what it is done to, if there are several.
type Key struct{ Kind, Subject string }

func (k Key) String() string { return strings.TrimSpace(k.Kind + " " + k.Subject) }

// Register holds the current problems. The zero value is ready, and it is safe for concurrent use.
type Register struct {
	// Raised hears once of each new problem, and Ended of a key that has none any more.
	// Either may be nil. They must not call the register.
	Raised func(key Key, problem string)
	Ended  func(key Key)

	mu      sync.Mutex
	entries map[Key]entry
}

type entry struct {
	problems []string
	// until is zero for problems that last until they are replaced.
	until time.Time
}

// Logged returns a register that logs the beginning and the end of each problem.
func Logged(logger *slog.Logger) *Register {
	return &Register{
		Raised: func(key Key, problem string) { logger.Error("problem", "subject", key.String(), "error", problem) },
		Ended:  func(key Key) { logger.Info("problem over", "subject", key.String()) },
	}
}

// Note records the outcome of some work. A nil error ends its problem.
func (r *Register) Note(key Key, err error) { r.NoteUntil(key, err, time.Time{}) }

// NoteUntil is Note for work that may never be tried again: the problem lapses by itself.
func (r *Register) NoteUntil(key Key, err error, until time.Time) {
	if err == nil {
		r.put(key, entry{})
		return
	}
	r.put(key, entry{[]string{Line(err)}, until})
}

// NoteAfter records a problem unless over is called within the patience. A later call of over ends it.
func (r *Register) NoteAfter(patience time.Duration, key Key, err error) (over func()) {
	noted := make(chan struct{})
	timer := time.AfterFunc(patience, func() {
		r.Note(key, err)
		close(noted)
	})
	return func() {
		inTime := timer.Stop()
		if !inTime {
			<-noted
			r.Note(key, nil)
		}
	}
}

// Replace sets all the problems of some work, word for word. With none, it ends them.
func (r *Register) Replace(key Key, problems ...string) { r.put(key, entry{problems: problems}) }

// List returns the words of Problems.
func (r *Register) List() (texts []string) {
	for _, problem := range r.Problems() {
		texts = append(texts, problem.Text)
	}
	return texts
}

// Problem is a problem with the work that has it.
type Problem struct {
	Key
	Text string
}

// Problems returns the problems in the order of their keys.
func (r *Register) Problems() (problems []Problem) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key := range r.entries {
		r.lapse(key)
	}
	for _, key := range slices.SortedFunc(maps.Keys(r.entries), byKindAndSubject) {
		for _, text := range r.entries[key].problems {
			problems = append(problems, Problem{key, text})
		}
	}
	return problems
}

func byKindAndSubject(a, b Key) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Subject, b.Subject))
}

func (r *Register) put(key Key, next entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lapse(key)
	if len(next.problems) == 0 {
		r.end(key)
		return
	}
	for _, problem := range next.problems {
		if r.Raised != nil && !slices.Contains(r.entries[key].problems, problem) {
			r.Raised(key, problem)
		}
	}
	if r.entries == nil {
		r.entries = map[Key]entry{}
	}
	r.entries[key] = next
}

func (r *Register) lapse(key Key) {
	if until := r.entries[key].until; !until.IsZero() && time.Now().After(until) {
		r.end(key)
	}
}

func (r *Register) end(key Key) {
	if _, had := r.entries[key]; had && r.Ended != nil {
		r.Ended(key)
	}
	delete(r.entries, key)
}

const maxLine = 1000

// Line makes an error fit to travel in a report: one short line of UTF-8. It is empty for nil.
func Line(err error) string {
	if err == nil {
		return ""
	}
	text := strings.Join(strings.Fields(err.Error()), " ")
	if len(text) > maxLine {
		text = text[:maxLine/2] + " ... " + text[len(text)-maxLine/2:]
	}
	return strings.ToValidUTF8(text, "?")
}
