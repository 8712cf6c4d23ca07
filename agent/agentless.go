package agent

import (
	"context"
	"errors"

	"github.com/vcsched/vcsched/agent/internal/balloon"
	"github.com/vcsched/vcsched/agent/internal/boot"
	"github.com/vcsched/vcsched/agent/internal/fairshare"
	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/xenctl"
)

// ErrRunning refuses work on a directory that an agent is using.
var ErrRunning = errors.New("an agent is already running")

// withRecords runs work with what the agent of a directory last wrote down, and keeps any agent off it
// meanwhile. Records that cannot be read may be why no agent starts, so work is then given none, as it is with no dir.
func withRecords(dir string, work func(*journal.Journal) error) error {
	var store journal.Store = noStore{}
	if dir != "" {
		if file, err := openStateFile(dir); err == nil {
			defer file.Close()
			store = file
		} else if errors.Is(err, ErrRunning) {
			return err
		}
	}
	return work(journal.Open(store, new(trouble.Register)))
}

// Release undoes what an agent that has crashed left in force: it gives guests back their operator's caps,
// weights and sizes, and wakes their monitors. It returns how many changes it made to guests.
func Release(ctx context.Context, hypervisor xenctl.Hypervisor, dir string) (restored int, err error) {
	err = withRecords(dir, func(records *journal.Journal) error {
		// Each step is tried whatever became of the last, since no agent may follow. The caps come first, as they need no wait.
		uncapped, capErr := fairshare.Release(ctx, hypervisor, dir)
		monitorErr := guests.Call(ctx, "waking the guests' monitors", hypervisor.Quiesce)
		resized, sizeErr := balloon.Release(ctx, hypervisor, records)
		restored = uncapped + resized
		return errors.Join(capErr, monitorErr, sizeErr)
	})
	return restored, err
}

// HoldBack keeps xendomains from restoring the guests that may run elsewhere, when no agent
// has done so, and returns their names. With no records, that is every saved guest.
func HoldBack(ctx context.Context, hypervisor xenctl.Hypervisor, dir string) (held []string, err error) {
	err = withRecords(dir, func(records *journal.Journal) error {
		held, err = boot.HoldBack(ctx, hypervisor, records)
		return err
	})
	return held, err
}

// HandBack has xendomains start the guests that run here at boot again, for a host that will have no
// agent. It returns a sentence for each guest that it has handed back, and for each that nothing will start.
func HandBack(ctx context.Context, hypervisor xenctl.Hypervisor, dir string) (told []string, err error) {
	err = withRecords(dir, func(records *journal.Journal) error {
		told, err = boot.HandBack(ctx, hypervisor, records)
		return err
	})
	return told, err
}
