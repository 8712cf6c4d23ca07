package faultsim

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// story is what a failure prints, and what the seeds have covered. It alone reads the log, and it judges nothing.
type story struct {
	began time.Time

	storyMu sync.Mutex
	text    strings.Builder
	counts  map[string]int
	told    *pb.State
}

// tell adds a line.
func (s *story) tell(format string, args ...any) {
	s.storyMu.Lock()
	defer s.storyMu.Unlock()
	fmt.Fprintf(&s.text, "%8.3f %s\n", time.Since(s.began).Seconds(), fmt.Sprintf(format, args...))
}

// count notes that something happened.
func (s *story) count(what string) {
	s.storyMu.Lock()
	defer s.storyMu.Unlock()
	s.counts[what]++
}

// tellLog takes each state that any controller applies.
func (s *story) tellLog(state *pb.State) {
	s.storyMu.Lock()
	old := s.told
	if state.Revision > old.GetRevision() {
		s.told = state
	}
	s.storyMu.Unlock()
	if state.Revision <= old.GetRevision() {
		return
	}
	for _, event := range state.Events {
		if event.Id > old.GetLastId() {
			s.tell("LOG %s %s: %s", event.Kind, event.Subject, event.Message)
			s.count("events: " + event.Kind)
		}
	}
	for key, m := range sorted(state.Migrations) {
		if m.Phase != old.GetMigrations()[key].GetPhase() {
			s.tell("LOG migration %d of %s from %s to %s: %v %s", m.Id, m.VmName, m.Source, m.Target, m.Phase, m.Error)
			s.count("migrations: " + m.Phase.String())
		}
	}
	for key, order := range sorted(state.Orders) {
		if old.GetOrders()[key] == nil {
			s.tell("LOG order %d: %v %s on %s", order.Id, order.Action, state.Vms[order.VmUuid].GetName(), order.Host)
		}
	}
}

// Write takes a line that a node has logged.
func (s *story) Write(line []byte) (int, error) {
	s.tell("    %s", strings.TrimSpace(string(line)))
	return len(line), nil
}

func (s *story) newLogger() *slog.Logger {
	return slog.New(slog.NewTextHandler(s, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey || a.Key == slog.LevelKey {
				return slog.Attr{}
			}
			return a
		},
	}))
}
