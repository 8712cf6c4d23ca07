package controller

import (
	"context"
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

// fenceLoop runs the operator's fence command on silent hosts that hold VMs to restart.
func (l *leader) fenceLoop(ctx context.Context) {
	tried := map[string]time.Time{}
	for l.Fence != nil && wait.Sleep(ctx, tick) {
		p := l.Picture()
		patience := p.Settings.FenceAfter.AsDuration()
		for _, host := range p.Hosts {
			if !host.Stale || host.Down() {
				delete(tried, host.Name)
				l.alerts.Replace(trouble.Key{Kind: "fence", Subject: host.Name})
			} else if l.dueForFence(p, host) && time.Since(tried[host.Name]) > patience {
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
	heard := 0
	for _, other := range p.Hosts {
		if other.Current {
			heard++
		}
	}
	return heard >= len(p.Unheard())
}

func (l *leader) fence(ctx context.Context, host *picture.Host) error {
	err := l.Update(ctx, func(e *edit.Editor) error {
		e.Record("host.fence", host.Name, "running the fence command, since the host is silent and has VMs to restart")
		return nil
	})
	if err != nil {
		return err
	}
	fenceCtx, cancel := context.WithTimeout(ctx, fenceTimeout)
	defer cancel()
	if err := l.Fence(fenceCtx, host.Name); err != nil {
		return fmt.Errorf("the fence command failed: %w", err)
	}
	return l.Update(ctx, func(e *edit.Editor) error {
		// A host that was power-cycled may be back already. It is fenced all the same,
		// and is taken back as soon as it has answered a directive newer than the fence.
		if state := e.State.Hosts[host.Name].GetState(); state != pb.HostState_HOST_STATE_UNSPECIFIED && state != pb.HostState_HOST_STATE_DOWN {
			hosts.MarkDown(e, host, "the fence command succeeded")
		}
		return nil
	})
}
