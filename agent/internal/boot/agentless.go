package boot

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/xenctl"
)

// alone returns a Keeper for a host whose agent does not run, with the files that it finds.
func alone(ctx context.Context, xen xenctl.Hypervisor, records *journal.Journal) (k *Keeper, files []file, err error) {
	k = New(Config{Host: guests.NewHost("this host", xen, 0), Journal: records, Logger: slog.New(slog.DiscardHandler), ReportSoon: func() {}})
	if k.xen != nil {
		_, files, err = k.read(ctx)
	}
	return k, files, err
}

// HoldBack does what a Keeper does when the cluster gives no answer, and returns the names of the guests whose images are held.
func HoldBack(ctx context.Context, xen xenctl.Hypervisor, records *journal.Journal) (held []string, _ error) {
	k, files, err := alone(ctx, xen, records)
	if len(files) == 0 {
		return nil, err
	}
	if _, err := k.tend(ctx, outlook{plan: k.before, givenUp: true}); errors.Is(err, errUnchecked) {
		return nil, err
	}
	_, files, err = k.read(ctx)
	for _, f := range files {
		if f.Held {
			held = append(held, f.name)
		}
	}
	return held, err
}

// HandBack returns the xl.cfg of each guest that runs here to xendomains. That of any other guest
// stays aside, since the guest may run elsewhere. It returns what the operator must be told.
func HandBack(ctx context.Context, xen xenctl.Hypervisor, records *journal.Journal) (told []string, _ error) {
	k, files, err := alone(ctx, xen, records)
	if err != nil {
		return nil, err
	}
	domains, err := k.Host.List(ctx)
	if err != nil {
		return nil, err
	}
	tell := func(format string, args ...any) { told = append(told, fmt.Sprintf(format, args...)) }
	for _, f := range files {
		switch {
		case f.Held && f.Toolstack == xenctl.Libvirt:
			tell("Nothing will restore %s. If it has not run since it was saved, run 'virsh restore %s'.", f.name, f.Path)
		case f.Held:
			tell("Nothing will restore %s. If it has not run since it was saved, run 'xl restore %s'.", f.name, f.Path)
		case f.Saved || !f.Aside:
		case !f.runsIn(domains):
			tell("Nothing will start %s here at boot, since it does not run here now. Its file is %s.", f.name, f.Path)
		default:
			if failure := k.move(ctx, f, false); failure != nil {
				err = errors.Join(err, failure)
			} else if f.Toolstack == xenctl.Libvirt {
				tell("libvirt will start %s at boot again.", f.name)
			} else {
				tell("xendomains will start %s at boot again, so move it to no other host.", f.name)
			}
		}
	}
	for _, name := range k.before.GetAutostart() {
		if !slices.ContainsFunc(files, func(f file) bool { return !f.Saved && f.name == name }) {
			tell("Nothing will start %s at boot, since this host has no file for it. Put its xl.cfg in /etc/xen/auto.", name)
		}
	}
	return told, err
}
