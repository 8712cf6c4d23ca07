package xenctl

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// DRBD's handler and the agent are two processes, which speak through two files for each resource.

const (
	askInterval = 250 * time.Millisecond
	// askLifetime is how long after the handler's last word it counts as still waiting.
	askLifetime = 5 * time.Second
	// promotionPatience is how long a promotion waits for leave. DRBD does not connect meanwhile.
	promotionPatience = 45 * time.Second
)

func (d *drbd) file(resource, kind string) string {
	return filepath.Join(d.root, "run/vcsched-drbd", resource+"."+kind)
}

func (d *drbd) touch(resource, kind string) error {
	path := d.file(resource, kind)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return os.WriteFile(path, []byte("\n"), 0o600)
}

func (d *drbd) asking(resource string) bool {
	info, err := os.Stat(d.file(resource, "asking"))
	return err == nil && time.Since(info.ModTime()).Abs() < askLifetime
}

// LetAlone implements Mirrorer.
func (d *drbd) LetAlone(_ context.Context, resource string, alone bool) error {
	if alone {
		return d.touch(resource, "leave")
	}
	return removeFile(d.file(resource, "leave"))
}

// AwaitLeave is DRBD's fence-peer handler. It returns nil once the agent has let this host write to a resource
// without its peer. A primary waits for as long as its link is down.
func AwaitLeave(ctx context.Context, resource string) error {
	return newDRBD("/").awaitLeave(ctx, resource)
}

func (d *drbd) awaitLeave(ctx context.Context, resource string) error {
	if !plainResource.MatchString(resource) {
		return fmt.Errorf("%.40q is not the name of a DRBD resource", resource)
	}
	defer os.Remove(d.file(resource, "asking"))
	for began := time.Now(); !exists(d.file(resource, "leave")); {
		switch m, err := d.mirror(ctx, resource); {
		case err != nil: // to give up would leave the guest frozen
		case m.Resource == "":
			return fmt.Errorf("there is no DRBD resource %q", resource)
		case m.Linked:
			return errors.New("the peer is connected")
		case !m.Primary && time.Since(began) > promotionPatience:
			return errors.New("the cluster gives no leave to write without the peer, which may have newer data")
		}
		if err := d.touch(resource, "asking"); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(askInterval):
		}
	}
	return nil
}
