package controller

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	pushTimeout = 5 * time.Second
	// failuresBeforeAlert lets an agent restart without an alert.
	failuresBeforeAlert = 3
)

// push is the last directive sent to one host.
type push struct {
	digest, incarnation uint64
	at                  time.Time
	busy                atomic.Bool
	// failures belongs to whoever set busy.
	failures int
}

// pushLoop sends each host its directive, until a report shows that it has it.
func (l *leader) pushLoop(ctx context.Context) {
	var sending sync.WaitGroup
	defer sending.Wait()
	pushes := map[string]*push{}
	for ctx.Err() == nil {
		began, changed := time.Now(), l.Log.Changed()
		p := l.Picture()
		directives := l.directives(p)
		maps.DeleteFunc(pushes, func(name string, _ *push) bool {
			if directives[name] == nil {
				l.alerts.Replace(trouble.Key{Kind: "direct", Subject: name})
			}
			return directives[name] == nil
		})
		for _, host := range p.Hosts {
			if pushes[host.Name] == nil {
				pushes[host.Name] = &push{}
			}
			last, directive := pushes[host.Name], directives[host.Name]
			if host.Report != nil && last.due(host, directive) && last.busy.CompareAndSwap(false, true) {
				directive.Incarnation = host.Report.Incarnation
				last.digest, last.incarnation, last.at = directive.Digest, directive.Incarnation, time.Now()
				sending.Go(func() { l.send(ctx, host, directive, last) })
			}
		}
		pace(ctx, began)
		select {
		case <-changed:
		case <-l.pushNow:
		case <-time.After(tick):
		case <-ctx.Done():
		}
	}
}

func (last *push) due(host *picture.Host, directive *pb.Directive) bool {
	if last.digest != directive.Digest || last.incarnation != host.Report.Incarnation {
		return true
	}
	if host.Stale {
		// An agent that has lost count of its incarnations learns the last one from this.
		return time.Since(last.at) >= pushTimeout
	}
	return host.Report.Progress.GetDigest() != directive.Digest && time.Since(last.at) >= tick
}

func (l *leader) send(ctx context.Context, host *picture.Host, directive *pb.Directive, last *push) {
	callCtx, cancel := context.WithTimeout(ctx, pushTimeout)
	defer cancel()
	_, err := l.Dial(host.Name, host.Report.Address).Direct(callCtx, &pb.DirectRequest{Directive: directive})
	last.failures++
	if err == nil || host.Stale || host.SaidGoodbye() {
		last.failures = 0
		l.alerts.Replace(trouble.Key{Kind: "direct", Subject: host.Name})
	} else if last.failures == failuresBeforeAlert && ctx.Err() == nil {
		l.alerts.Replace(trouble.Key{Kind: "direct", Subject: host.Name}, fmt.Sprintf("host %s reports, but takes no directive: %.300v", host.Name, err))
	}
	last.busy.Store(false)
	// A change that came meanwhile found this host busy.
	if l.Log.State().Revision != directive.Revision {
		l.pushNow.Ring()
	}
}
