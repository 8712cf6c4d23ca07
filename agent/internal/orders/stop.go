package orders

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// shutdownPatience is how long a guest has to shut down, before it is destroyed or raises an alert.
	shutdownPatience = time.Minute
	// A guest that is overdue may be so for days, and is looked at less often.
	shutdownPoll, overduePoll = 250 * time.Millisecond, time.Second
)

// stop ends a guest. Unless it is to be destroyed at once, it is asked to shut down, and one that
// has something to lose is awaited for as long as the order stands.
func (o *Runner) stop(ctx context.Context, uuid string, destroy bool) error {
	deadline, poll, asked := time.Now(), shutdownPoll, map[xenctl.DomainID]bool{}
	if !destroy {
		deadline = deadline.Add(shutdownPatience)
	}
	overdue := trouble.Key{Kind: "stop", Subject: uuid}
	defer o.Problems.Note(overdue, nil)
	for watched := (time.Time{}); ; {
		copies, err := o.Host.CopiesOf(ctx, uuid)
		if err != nil {
			return err
		}
		late := !time.Now().Before(deadline)
		if slices.ContainsFunc(copies, guests.Zombie) && !late && !watched.IsZero() {
			watched = time.Now() // xl starts the next domain of a reboot only after the teardown
		}
		copies = slices.DeleteFunc(copies, guests.Zombie)
		if err := o.checkOwners(ctx, copies, asked); err != nil {
			return err
		}
		if late && !destroy {
			// Destroying a database that is still shutting down loses its writes, so only a person may choose that.
			// The guest is asked again, since it may have been too early in its boot to hear.
			if i := slices.IndexFunc(copies, func(d xenctl.Domain) bool { return o.mayWrite(ctx, d) }); i >= 0 {
				o.Problems.Note(overdue, fmt.Errorf("%s has not shut down, and is awaited since it may be writing to its disks; "+
					"'vcsched vm stop --force' destroys it, or for a job's task 'vcsched job stop --force'", copies[i].Name))
				late, deadline, poll = false, time.Now().Add(shutdownPatience), overduePoll
				clear(asked)
			}
		}
		// A guest that vanishes may have rebooted rather than obeyed.
		waiting := len(copies) == 0 && o.Host.Memory.MayReturn(uuid, watched)
		for _, d := range copies {
			watched = time.Now()
			if late || d.Unborn() {
				err = errors.Join(err, o.Host.Destroy(ctx, d))
				continue
			}
			waiting = true
			if !asked[d.ID] {
				asked[d.ID] = true
				// A guest that cannot be asked is treated as one that does not obey.
				_ = guests.Call(ctx, "shutting down", func(ctx context.Context) error { return o.Host.Xen.Shutdown(ctx, d.ID) })
			}
		}
		if err != nil || !waiting {
			o.Host.Memory.Departed(uuid)
			return err
		}
		if !wait.Sleep(ctx, poll) {
			return ctx.Err()
		}
	}
}

// mayWrite is false only for a guest that is known to have no disk of its own to lose writes to.
// A device of its host's may be a disk's controller, or storage itself, as a 9p share and a virtio disk are.
func (o *Runner) mayWrite(ctx context.Context, d xenctl.Domain) bool {
	if d.Unborn() || d.State == xenctl.Dying {
		return false
	}
	config, err := o.Host.Config(ctx, d)
	return err != nil || config.PCIPassthrough || len(config.Devices) > 0 || slices.ContainsFunc(config.Disks, func(disk xenctl.Disk) bool { return disk.Writable })
}

// checkOwners refuses a guest of another toolstack, of which the controller may not have heard yet.
// One whose configuration cannot be read may be a second copy, so the order stands.
func (o *Runner) checkOwners(ctx context.Context, copies []xenctl.Domain, checked map[xenctl.DomainID]bool) error {
	for _, d := range copies {
		if checked[d.ID] {
			continue
		}
		if config, err := o.Host.Config(ctx, d); err == nil && !config.Can.Stop {
			return fmt.Errorf("%s belongs to another toolstack (%s), and is left alone", d.Name, config.Owner)
		}
	}
	return nil
}
