package fairshare

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// readPeriods is how often a cap and weight are checked for changes by hand,
	// and retryPeriods how long a failed write waits.
	readPeriods  = 40
	retryPeriods = 80
)

// manages reports whether the loop sets the guest's cap and weight at present.
func (l *Loop) manages(g *guest) bool {
	return l.claims(g) && g.running() && g.recorded
}

// claims reports whether the assignment gives the loop a guest's cap and weight, even while it cannot set them.
func (l *Loop) claims(g *guest) bool {
	return l.enforcing() && g.hasCaps && !g.twin && !g.assigned.GetIgnored()
}

// enforce brings Xen in line with the division, and gives back what the loop no longer claims.
func (l *Loop) enforce(ctx context.Context) {
	now := time.Now()
	subjects := make([]*guest, 0, len(l.guests))
	for _, g := range l.guests {
		if !g.hasCaps || g.twin || g.migrating() || g.Unborn() || g.State.Stopped() || now.Before(g.retryAt) {
			continue
		}
		if now.Sub(g.readAt) >= readPeriods*l.period {
			err := l.read(ctx, g)
			if err != nil {
				l.backOff(ctx, g, err)
				continue
			}
		}
		subjects = append(subjects, g)
	}
	l.record(ctx, subjects)
	for _, g := range subjects {
		wanted := func() xenctl.Params { return l.wanted(g) }
		if wanted() != g.live {
			if _, err := l.write(ctx, g, wanted); err != nil {
				l.backOff(ctx, g, err)
			}
		}
	}
}

// backOff leaves a guest alone for a while after a call has failed.
func (l *Loop) backOff(ctx context.Context, g *guest, err error) {
	g.retryAt = time.Now().Add(retryPeriods * l.period)
	if !errors.Is(err, xenctl.ErrNoDomain) {
		err = fmt.Errorf("setting the cap and weight of %q: %w", g.Name, err)
		l.problems.NoteUntil(settingCaps, inventory.UnlessStopping(ctx, err), g.retryAt.Add(retryPeriods*l.period))
	}
}
