package boot

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/agent/internal/guests"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// restorePatience is enough to read a very large guest from a slow disk.
const restorePatience = time.Hour

// errUnchecked marks a failure after which a file may be in place that would start a second copy.
var errUnchecked = errors.New("xendomains must wait")

func unchecked(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", errUnchecked, err)
}

// outlook is what is known of the cluster.
type outlook struct {
	// plan is nil if the agent has lost its records.
	plan *pb.BootPlan
	// fresh means that the plan was made for this run of the agent, and so since the host booted.
	fresh bool
	// givenUp means that xendomains is about to go ahead with no settled answer.
	givenUp bool
}

// tend deals with each file as the plan says. It reports whether xendomains would start any guest.
func (k *Keeper) tend(ctx context.Context, o outlook) (pending bool, _ error) {
	boot, files, err := k.read(ctx)
	k.noteEdits(boot.Defined)
	if err != nil || len(files)+len(boot.Defined) == 0 {
		return false, unchecked(err)
	}
	domains, err := k.Host.List(ctx)
	if err != nil {
		return false, unchecked(err)
	}
	var errs []error
	for i := range files {
		if f := &files[i]; !f.Saved {
			if aside := k.setsAside(o, *f, domains); aside != f.Aside {
				errs, f.Aside = append(errs, k.move(ctx, *f, aside)), aside
			}
			pending = pending || !f.Aside && !f.runsIn(domains)
		}
	}
	for _, f := range files {
		if f.Saved {
			left, err := k.tendImage(ctx, o, f, files, domains)
			pending, errs = pending || left && !f.runsIn(domains), append(errs, err)
		}
	}
	for _, found := range boot.Defined {
		switch f := fileOf(found); {
		case slices.ContainsFunc(domains, f.starts), k.Journal.Read().Busy(f.uuid):
		case o.fresh && slices.Contains(o.plan.GetUndefine(), f.uuid):
			errs = append(errs, unchecked(k.act(ctx, "removing", f, k.xen.Undefine)))
		default:
			// libvirt-guests may start it.
			pending = pending || f.in(k.before.GetRestartable())
		}
	}
	return pending, errors.Join(errs...)
}

// inTransit reports whether the cluster has yet to see the end of a move or a start of a file's guest. One that is leaving may be
// gone by the time that its file is back. One that has come may be given up, if this host is cut off, and run elsewhere.
func (k *Keeper) inTransit(f file, domains []xenctl.Domain) bool {
	return slices.ContainsFunc(domains, func(d xenctl.Domain) bool { return f.starts(d) && k.Journal.Read().Unsettled(d.UUID) })
}

func (k *Keeper) noteEdits(definitions []xenctl.Autostart) {
	before := k.edited
	k.edited = make(map[string]time.Time, len(definitions))
	for _, file := range definitions {
		if k.edited[file.UUID] = file.Edited; before != nil && !file.Edited.Equal(before[file.UUID]) {
			k.OnEdited(file.UUID)
		}
	}
}

// setsAside says where an xl.cfg belongs. It goes back only beside its guest, which then runs nowhere else.
func (k *Keeper) setsAside(o outlook, f file, domains []xenctl.Domain) bool {
	switch {
	case slices.Contains(o.plan.GetTakenOver(), f.name), o.fresh && f.in(o.plan.GetEvicted()):
		return true
	case o.fresh && o.plan != nil && f.runsIn(domains) && !k.inTransit(f, domains):
		return false
	}
	return f.Aside
}

// tendImage reports whether it has left an image for xendomains to restore.
func (k *Keeper) tendImage(ctx context.Context, o outlook, f file, files []file, domains []xenctl.Domain) (left bool, _ error) {
	present := slices.ContainsFunc(domains, f.starts)
	switch {
	case o.fresh && slices.Contains(o.plan.GetDiscard(), f.uuid) && (f.Aside || f.Held):
		// One in xendomains' own directory is first set aside, if at all: it may be a new one that is being written.
		return false, k.act(ctx, "deleting", f, k.xen.DeleteImage)
	case f.Aside:
		// It is never put back, since its guest's disks may have moved on.
		return false, nil
	case o.fresh && k.replaced(o.plan, f), f.Held && f.runsIn(domains):
		// Restoring it, now or after the guest's next stop, would put old memory over newer disks.
		return false, k.move(ctx, f, true)
	case f.Held && o.fresh && slices.Contains(o.plan.GetRestore(), f.uuid) && !present:
		return false, k.restore(ctx, f)
	case f.Held:
		return false, nil
	case o.givenUp && !present && o.mayRunElsewhere(f, files):
		return false, unchecked(k.act(ctx, "holding", f, k.xen.HoldImage))
	}
	return true, nil
}

// replaced reports whether a guest has been restarted elsewhere, or was a task and has been given up.
func (k *Keeper) replaced(plan *pb.BootPlan, f file) bool {
	return f.in(plan.GetEvicted()) || f.in(k.before.GetTasks()) && !f.in(plan.GetTasks())
}

// mayRunElsewhere reports whether the cluster may have replaced a saved guest while this host was away.
// No other guest waits for the cluster, since it may hold a controller without which there is no answer.
func (o outlook) mayRunElsewhere(image file, files []file) bool {
	if slices.ContainsFunc(files, func(f file) bool { return !f.Saved && !f.Aside && f.name == image.name }) {
		// The cluster restarts no such guest, and without its image xendomains would boot it afresh.
		return false
	}
	return o.plan == nil || image.in(o.plan.Restartable) || image.in(o.plan.Tasks) || image.in(o.plan.Evicted)
}

// restore goes on if the agent stops, which would otherwise leave half a guest.
func (k *Keeper) restore(ctx context.Context, f file) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), restorePatience)
	defer cancel()
	if err := k.xen.RestoreImage(ctx, f.Autostart); err != nil {
		return fmt.Errorf("restoring %s: %w; to give it up, delete %s", f.name, err, f.Path)
	}
	k.Logger.Info("restored a saved guest", "vm", f.name)
	k.ReportSoon()
	return nil
}

func (k *Keeper) move(ctx context.Context, f file, aside bool) error {
	do := func(ctx context.Context, file xenctl.Autostart) error { return k.xen.SetAside(ctx, file, aside) }
	if aside {
		return unchecked(k.act(ctx, "setting aside", f, do))
	}
	return k.act(ctx, "putting back", f, do)
}

func (k *Keeper) act(ctx context.Context, what string, f file, do func(context.Context, xenctl.Autostart) error) error {
	err := guests.Call(ctx, what+" "+f.Path, func(ctx context.Context) error { return do(ctx, f.Autostart) })
	if err == nil {
		k.Logger.Info(what+" a file that starts a guest", "file", f.Path, "vm", f.name)
		k.ReportSoon()
	}
	return err
}
