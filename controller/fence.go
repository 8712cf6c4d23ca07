package controller

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const fenceTimeout = 2 * time.Minute

// fenceLoop switches off the silent hosts that hold VMs to restart.
func (l *leader) fenceLoop(ctx context.Context) {
	tried := map[string]time.Time{}
	for wait.Sleep(ctx, tick) {
		p := l.Picture()
		patience := p.Settings.FenceAfter.AsDuration()
		for _, host := range p.Hosts {
			if !host.Stale || host.Down() {
				delete(tried, host.Name)
				l.alerts.Replace(trouble.Key{Kind: "fence", Subject: host.Name})
			} else if l.dueForFence(p, host) && len(l.fences(host.Name)) > 0 && time.Since(tried[host.Name]) > patience {
				l.succeeded(ctx, trouble.Key{Kind: "fence", Subject: host.Name}, l.fence(ctx, host))
				tried[host.Name] = time.Now()
				// The command takes time, so the next host is judged on a new picture.
				break
			}
		}
	}
}

func (l *leader) dueForFence(p *picture.Picture, host *picture.Host) bool {
	silence := time.Since(l.since)
	if host.Report != nil {
		silence = min(silence, host.Age)
	}
	if silence < max(p.Settings.FenceAfter.AsDuration(), p.Settings.StaleAfter.AsDuration()) || !hosts.WorthFencing(p.State, host.Name) {
		return false
	}
	// When most hosts seem silent, the fault is more likely on this side.
	return p.Heard() >= len(p.Unheard())
}

// fence is one way to switch a host off.
type fence struct {
	name string
	run  func(ctx context.Context, host string) error
}

// fences lists a host's ways in the order in which they are tried. A BMC may have lost its power with its host.
func (l *leader) fences(host string) (all []fence) {
	if l.BMCs.Has(host) {
		all = append(all, fence{"the fence agent", func(ctx context.Context, host string) error { return l.BMCs.Switch(ctx, host, false) }})
	}
	if l.Fence != nil {
		all = append(all, fence{"the fence command", l.Fence})
	}
	return all
}

func (l *leader) fence(ctx context.Context, host *picture.Host) error {
	var failures []error
	for _, way := range l.fences(host.Name) {
		err := l.fenceBy(ctx, way, host)
		if err == nil {
			return nil
		}
		failures = append(failures, err)
		// The attempt took time, in which the host may have come back.
		if p := l.Picture(); !p.Host(host.Name).Stale || p.Host(host.Name).Down() {
			break
		}
	}
	return errors.Join(failures...)
}

func (l *leader) fenceBy(ctx context.Context, way fence, host *picture.Host) error {
	err := l.Update(ctx, func(e *edit.Editor) error {
		e.Record("host.fence", host.Name, "running "+way.name+", since the host is silent and has VMs to restart")
		return nil
	})
	if err != nil {
		return err
	}
	fenceCtx, cancel := context.WithTimeout(ctx, fenceTimeout)
	defer cancel()
	if err := way.run(fenceCtx, host.Name); err != nil {
		return fmt.Errorf("%s failed: %w", way.name, err)
	}
	return l.Update(ctx, func(e *edit.Editor) error {
		// A host that was power-cycled may be back already. It is fenced all the same,
		// and is taken back as soon as it has answered a directive newer than the fence.
		if state := e.State.Hosts[host.Name].GetState(); state != pb.HostState_HOST_STATE_UNSPECIFIED && state != pb.HostState_HOST_STATE_DOWN {
			hosts.MarkDown(e, host, way.name+" succeeded")
		}
		return nil
	})
}
