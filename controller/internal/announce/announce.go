// Package announce decides which alerts a leader's routes are told of, and when.
//
// The log holds a notice for each alert that has fired, with the routes that have taken it. When the alert
// ends, its notice is owed to every route again, and it goes once all have taken it. So the notices are the
// only queue, a route that fails delays no other, and the next leader carries on where this one stopped.
// A leader that falls between a delivery and its commit causes a repeat, and never a loss.
package announce

import (
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/internal/alert"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// maxNotices bounds the queue. Warnings may fill half of it, so that they keep out nothing critical.
	maxNotices = 1000
	// maxMessage keeps a notice within one line of a mail.
	maxMessage = 640
	// keepEnded is how long the end of an alert waits for a route that fails.
	keepEnded = 24 * time.Hour
	// relearning is how long, beyond fence_after, a new leader may take to find an alert again. It must
	// have tried a fence, finished a round and heard each controller check in.
	relearning = 3 * time.Minute
)

// Watch is one leader's memory of when alerts were true.
type Watch struct {
	began  time.Time
	routes []string
	seen   map[string]*sighting
}

type sighting struct {
	first, last time.Time
	alert       *pb.Alert
}

// NewWatch is for a term that begins now, and has routes of these names.
func NewWatch(routes []string) *Watch {
	return &Watch{began: time.Now(), routes: routes, seen: map[string]*sighting{}}
}

// Update notes the alerts that are true now, the most urgent first, and brings the notices into line with them.
func (w *Watch) Update(notices map[string]*pb.Notice, alerts []*pb.Alert, settings *pb.Settings) {
	now, staleAfter := time.Now(), settings.StaleAfter.AsDuration()
	// An alert that comes and goes is one alert, so it ends only after it has been away for a while.
	quiet := 2 * staleAfter
	maps.DeleteFunc(w.seen, func(id string, seen *sighting) bool {
		// One that has fired is remembered until its end is committed, which may fail.
		return now.Sub(seen.last) >= quiet && !fires(notices[id])
	})
	for _, a := range alerts {
		id := alert.ID(a)
		if w.seen[id] == nil {
			w.seen[id] = &sighting{first: now}
		}
		w.seen[id].last, w.seen[id].alert = now, Short(a)
	}
	learning := now.Sub(w.began) < relearning+settings.FenceAfter.AsDuration()
	for id, notice := range notices {
		switch seen := w.seen[id]; {
		case notice.EndedAt != nil:
			if w.allHave(notice) || now.Sub(notice.EndedAt.AsTime()) > keepEnded {
				delete(notices, id)
			}
		case seen != nil && now.Sub(seen.last) >= quiet:
			notices[id] = ended(notice, seen.alert, seen.last)
		case seen == nil && !learning:
			// It fired under another leader. That this one had yet to see it was no proof of its end.
			notices[id] = ended(notice, notice.Alert, w.began)
		}
	}
	// A controller that has just started has no reports, and every host seems down to it.
	if now.Sub(w.began) <= staleAfter {
		return
	}
	for _, a := range alerts {
		id := alert.ID(a)
		seen, old := w.seen[id], notices[id]
		if !fires(old) && now.Sub(seen.first) >= alert.KindOf(a).Delay && (old != nil || makeRoom(notices, a)) {
			notices[id] = &pb.Notice{Alert: seen.alert, StartedAt: timestamppb.New(seen.first)}
		}
	}
}

func fires(notice *pb.Notice) bool { return notice != nil && notice.EndedAt == nil }

func (w *Watch) allHave(notice *pb.Notice) bool {
	return !slices.ContainsFunc(w.routes, func(route string) bool { return !slices.Contains(notice.TakenBy, route) })
}

// ended never ends a notice before its start, which another controller's clock may have given.
func ended(notice *pb.Notice, last *pb.Alert, at time.Time) *pb.Notice {
	at = slices.MaxFunc([]time.Time{at, notice.StartedAt.AsTime()}, time.Time.Compare)
	return &pb.Notice{Alert: last, StartedAt: notice.StartedAt, EndedAt: timestamppb.New(at)}
}

// makeRoom reports whether an alert may have a notice. One that has ended gives way to it.
func makeRoom(notices map[string]*pb.Notice, a *pb.Alert) bool {
	limit := maxNotices
	if a.Severity != alert.Critical {
		limit /= 2
	}
	if len(notices) < limit {
		return true
	}
	for id, notice := range notices {
		if notice.EndedAt != nil {
			delete(notices, id)
			return true
		}
	}
	return false
}

// Short returns the alert with a message of bounded length.
func Short(a *pb.Alert) *pb.Alert {
	if len(a.Message) <= maxMessage {
		return a
	}
	return alert.KindOf(a).About(a.Subject, "%s...", strings.ToValidUTF8(a.Message[:maxMessage], ""))
}

// Owed lists the notices that a route has yet to take, and with refresh all that fire. The most urgent come first.
func Owed(notices map[string]*pb.Notice, route string, refresh bool) (owed []*pb.Notice) {
	for _, notice := range notices {
		if !slices.Contains(notice.TakenBy, route) || refresh && fires(notice) {
			owed = append(owed, notice)
		}
	}
	slices.SortFunc(owed, func(a, b *pb.Notice) int { return alert.Compare(a.Alert, b.Alert) })
	return owed
}

// Taken notes that a route has taken some notices. One that has ended or fired anew meanwhile is still owed.
func Taken(notices map[string]*pb.Notice, route string, sent []*pb.Notice) {
	for _, was := range sent {
		id := alert.ID(was.Alert)
		if is := notices[id]; is != nil && proto.Equal(is.StartedAt, was.StartedAt) && proto.Equal(is.EndedAt, was.EndedAt) && !slices.Contains(is.TakenBy, route) {
			notices[id] = proto.CloneOf(is)
			notices[id].TakenBy = append(notices[id].TakenBy, route)
		}
	}
}
