package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
)

const fenceTimeout = 2 * time.Minute

// fencer is one leader's watch over the stale hosts that hold VMs to restart.
type fencer struct {
	*leader
	// suspected is since when each host has been called, answered when it last answered,
	// and tried when its BMC or the fence command last ran.
	suspected, answered, tried map[string]time.Time
}

// fenceLoop switches off the hosts that are gone, and hold VMs to restart.
func (l *leader) fenceLoop(ctx context.Context) {
	f := fencer{l, map[string]time.Time{}, map[string]time.Time{}, map[string]time.Time{}}
	for wait.Sleep(ctx, tick) {
		var suspects []*picture.Host
		p := l.Picture()
		for _, host := range p.Hosts {
			if f.suspect(p, host) {
				suspects = append(suspects, host)
				f.suspected[host.Name] = cmp.Or(f.suspected[host.Name], time.Now())
			} else {
				delete(f.suspected, host.Name)
				delete(f.tried, host.Name)
				l.alerts.Replace(trouble.Key{Kind: "fence", Subject: host.Name})
				l.alerts.Replace(trouble.Key{Kind: "spare", Subject: host.Name})
			}
		}
		f.call(ctx, suspects...)
		// Hosts take turns, so that BMCs which do not answer cannot keep a dead host waiting for ever.
		slices.SortStableFunc(suspects, func(a, b *picture.Host) int { return f.tried[a.Name].Compare(f.tried[b.Name]) })
		for _, host := range suspects {
			// An attempt takes time, so the next host is called again before it is judged.
			if f.attempt(ctx, host.Name) {
				f.tried[host.Name] = time.Now()
				break
			}
		}
	}
}

// suspect reports whether a host sends no reports, holds something up, and could be fenced.
func (f fencer) suspect(p *picture.Picture, host *picture.Host) bool {
	return host.Stale && !p.Reporting(host) && !host.Down() && hosts.WorthFencing(p, host) && len(f.fences(host.Name)) > 0
}

// call looks for a sign of life from each host, and raises an alert for one that gives any.
func (f fencer) call(ctx context.Context, suspects ...*picture.Host) {
	known := slices.DeleteFunc(slices.Clone(suspects), func(host *picture.Host) bool { return host.Address() == "" })
	noAgent := f.rollCall(ctx, known)
	noMachine := f.knock(ctx, slices.DeleteFunc(known, func(host *picture.Host) bool { return !slices.Contains(noAgent, host.Name) }))
	for _, host := range suspects {
		key, why := trouble.Key{Kind: "spare", Subject: host.Name}, reason.MachineAnswers.With(host.Address())
		switch {
		case host.Address() == "":
			// A host that cannot be called has not been shown to be gone.
			why = reason.NoAddress.With()
		case !slices.Contains(noAgent, host.Name):
			why = reason.AgentAnswers.With()
		case slices.Contains(noMachine, host.Name):
			f.alerts.Replace(key)
			continue
		}
		f.answered[host.Name] = time.Now()
		f.alerts.Replace(key, reason.KeepsPower.With(host.Name, why).String())
	}
}

// gone reports whether a suspect has given no sign of life for the whole of fence_after.
func (f fencer) gone(p *picture.Picture, host *picture.Host) bool {
	// A new leader knows nothing of the calls that its predecessor made, so it counts from its own start.
	last := slices.MaxFunc([]time.Time{f.since, p.LastReported(host), f.answered[host.Name]}, time.Time.Compare)
	// A host that has long been silent may only now hold something up. One lost call must not cut its power.
	patience := p.Settings.FenceAfter.AsDuration()
	called := time.Since(f.suspected[host.Name]) >= patience/2
	return f.suspect(p, host) && called && time.Since(last) >= max(patience, p.Settings.StaleAfter.AsDuration())
}

// mayCut reports whether a host's power may be cut now.
func (f fencer) mayCut(p *picture.Picture, host *picture.Host) bool {
	// After a goodbye the host may be saving its guests, or booting, with no network.
	// When most hosts seem silent, the fault is more likely on this side.
	return f.gone(p, host) && !host.SaidGoodbye() && p.Heard() >= len(p.Unheard())
}

// attempt tries to make sure that a host is off, if that is due, and reports whether it was due.
func (f fencer) attempt(ctx context.Context, name string) bool {
	p, key := f.Picture(), trouble.Key{Kind: "fence", Subject: name}
	switch host, rested := p.Host(name), time.Since(f.tried[name]); {
	case f.mayCut(p, host) && rested > p.Settings.FenceAfter.AsDuration():
		f.succeeded(ctx, key, f.fence(ctx, host))
	case f.gone(p, host) && host.SaidGoodbye() && f.BMCs.Has(name) && rested > bmcPause:
		f.succeeded(ctx, key, f.confirmOff(ctx, host))
	default:
		return false
	}
	return true
}

// confirmOff marks a host down if its BMC shows it off, and switches nothing.
func (f fencer) confirmOff(ctx context.Context, host *picture.Host) error {
	if on, err := f.BMCs.IsOn(ctx, host.Name); on || err != nil {
		return err
	}
	return f.markDown(ctx, host, "its agent was stopped, and its BMC shows it off")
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

func (f fencer) fence(ctx context.Context, host *picture.Host) error {
	var failures []error
	for _, way := range f.fences(host.Name) {
		err := f.fenceBy(ctx, way, host)
		if err == nil {
			return nil
		}
		failures = append(failures, err)
		// The attempt took time, in which the host may have come back.
		f.call(ctx, host)
		if p := f.Picture(); !f.mayCut(p, p.Host(host.Name)) {
			break
		}
	}
	return errors.Join(failures...)
}

func (l *leader) fenceBy(ctx context.Context, way fence, host *picture.Host) error {
	// A leader that has been replaced cannot commit this, and so cuts nothing.
	err := l.Update(ctx, func(e *edit.Editor) error {
		e.Record("host.fence", host.Name, "running "+way.name+", since the host does not answer and has VMs to restart")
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
	return l.markDown(ctx, host, way.name+" succeeded")
}

func (l *leader) markDown(ctx context.Context, host *picture.Host, how string) error {
	return l.Update(ctx, func(e *edit.Editor) error {
		// A host that was power-cycled may be back already. It is fenced all the same,
		// and is taken back as soon as it has answered a directive newer than the fence.
		if record := e.State.Hosts[host.Name]; record != nil && !record.Fenced {
			hosts.MarkDown(e, host, how)
		}
		return nil
	})
}
