package fairshare

import (
	"context"
	"errors"
	"fmt"

	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/xenctl"
)

// Release gives the operator's values back after a crash, and returns how many
// domains it changed. It fails while a loop runs on the same directory.
func Release(ctx context.Context, hv xenctl.Hypervisor, dir string) (restored int, err error) {
	listing, err := inventory.New(inventory.Config{Hypervisor: hv})
	if err != nil {
		return 0, err
	}
	l := New(Config{CPU: hv, Inventory: listing, Dir: dir})
	if err := l.ledger.open(); err != nil {
		return 0, err
	}
	defer l.ledger.close()
	restored, err = l.release(ctx)
	for _, damage := range l.ledger.damage() {
		err = errors.Join(err, errors.New(damage+"; check each guest's cap and weight"))
	}
	return restored, err
}

// release leaves in the ledger the guests that are away or may yet move, for the next start.
func (l *Loop) release(ctx context.Context) (restored int, err error) {
	if err := l.list(ctx); err != nil {
		return 0, fmt.Errorf("giving back caps and weights: %w; run `vcsched agent release`", err)
	}
	var done []string
	for _, g := range l.guests {
		if g.State == xenctl.Dying || g.twin || !g.hasCaps || g.Unborn() && !g.incoming() {
			continue
		}
		wrote, failure := l.write(ctx, g, func() xenctl.Params { return g.operator })
		if wrote {
			restored++
		}
		if failure != nil && !errors.Is(failure, xenctl.ErrNoDomain) {
			err = errors.Join(err, fmt.Errorf("giving back the cap and weight of %q: %w; run `vcsched agent release`", g.Name, failure))
		} else if failure == nil && !g.migrating() {
			done = append(done, g.UUID)
		}
	}
	return restored, errors.Join(err, l.ledger.update(nil, done))
}
