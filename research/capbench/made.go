package capbench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/xenctl"
)

// The names of the guests that an experiment makes start with these.
const (
	spinName  = "vcsched-capbench-"
	pulseName = "vcsched-capbench-pulse-"
)

// makeGuest boots a kernel as the first type of guest that the host can run.
// As in the paper, the guests share one CPU: the last of the pool.
func (e *experiment) makeGuest(ctx context.Context, pool xenctl.Pool, prefix string, kernel []byte, types ...string) (*guest, error) {
	dir, err := os.MkdirTemp("", "vcsched-capbench-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "kernel")
	if err := errors.Join(ctx.Err(), os.WriteFile(path, kernel, 0o600)); err != nil {
		return nil, err
	}
	id := uuid.NewString()
	g := &guest{uuid: id, name: prefix + id[:8], params: xenctl.Params{Weight: xenctl.DefaultWeight}}
	e.undo = append(e.undo, func(ctx context.Context) error { return e.destroy(ctx, g) })

	// An interrupt waits for the toolstack, so that no half-built guest is left.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
	defer cancel()
	var failures error
	for _, kind := range types {
		config := fmt.Sprintf("name = %q\nuuid = %q\ntype = %q\nkernel = %q\nmemory = 16\nvcpus = 1\npool = %q\ncpus = \"%d\"\n",
			g.name, g.uuid, kind, path, pool.Name, slices.Max(pool.CPUs))
		if g.id, err = e.Hypervisor.Create(ctx, xenctl.Definition{Text: config}); err == nil {
			return g, e.Hypervisor.Unpause(ctx, g.id)
		}
		failures = errors.Join(failures, fmt.Errorf("making a %s guest: %w", kind, err))
	}
	return nil, failures
}

func (e *experiment) destroy(ctx context.Context, g *guest) error {
	domains, err := e.Hypervisor.Domains(ctx)
	for _, d := range domains {
		if d.UUID == g.uuid {
			err = e.Hypervisor.Destroy(ctx, d.ID)
		}
	}
	if err != nil {
		return fmt.Errorf("%w; run xl destroy %s", err, g.name)
	}
	return nil
}
