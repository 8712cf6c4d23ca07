// Package boot looks after the files from which dom0 starts guests by itself, so that it starts
// no second copy of one that vcsched has put on another host.
//
// xendomains starts each xl.cfg in /etc/xen/auto, and restores each image that it saved at
// shutdown. The Keeper reports those files, and sets two kinds aside, where xendomains does not
// look: the xl.cfg of a guest that vcsched has taken over, and any file of one that was evicted,
// that is, restarted elsewhere while this host was fenced.
//
// A host that boots cannot know what happened while it was away. So xendomains waits for the
// check: until the Keeper has acted on a fresh directive, or has seen that it has nothing to start.
// If no directive comes in time, the images of guests that may have been restarted are held. The
// Keeper restores those itself once the cluster says that they have not run, and deletes them once they have.
//
// libvirt's links and managed saves are such files too, and libvirt-guests waits for the same check. The
// Keeper also has libvirt forget a guest that now lives on another host, so that nobody starts it here.
package boot

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// checkPatience is how long xendomains is kept waiting for the cluster.
	checkPatience = time.Minute
	// tendInterval is the time between looks at files that no directive has brought up.
	tendInterval = 10 * time.Second
	// readPatience keeps dead storage from holding up a report.
	readPatience = 2 * time.Second
)

// Config is all that the Keeper sees of its agent.
type Config struct {
	Host     *guests.Host
	Journal  *journal.Journal
	Problems *trouble.Register
	Logger   *slog.Logger
	// ReportSoon says that there is news. It must not block.
	ReportSoon func()
	// OnChecked is called once, when xendomains may go ahead.
	OnChecked func()
	// OnEdited hears of each guest whose definition has changed in libvirt.
	OnEdited func(uuid string)
}

// Keeper is safe for concurrent use. On a hypervisor that is no xenctl.Booter, it finds nothing.
type Keeper struct {
	Config
	xen xenctl.Booter
	// before is the last plan of the agent's previous run.
	before  *pb.BootPlan
	missing atomic.Pointer[[]string]
	// edited is when each definition had last been written, at the last look.
	edited map[string]time.Time
}

// New must be called before the journal takes a directive.
func New(config Config) *Keeper {
	k := &Keeper{Config: config, before: config.Journal.Read().Directive.GetBoot()}
	k.xen, _ = config.Host.Xen.(xenctl.Booter)
	k.missing.Store(new([]string))
	return k
}

// underWay counts the work at whose end a file may go back. It then goes back at once, so that the cluster knows of it.
func underWay(r *journal.Records) int {
	return len(r.Directive.GetMigrations()) + len(r.Directive.GetOrders())
}

// Run follows the directives until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	checked := sync.OnceFunc(k.OnChecked)
	if k.xen == nil {
		checked()
		return
	}
	deadline, waiting := time.Now().Add(checkPatience), true
	for {
		r := k.Journal.Read()
		plan, late := r.Directive.GetBoot(), !time.Now().Before(deadline)
		settled := r.Fresh() && !plan.GetFenced()
		pending, err := k.tend(ctx, outlook{plan, r.Fresh(), waiting && late && !settled})
		if ctx.Err() != nil {
			return
		}
		k.Problems.Note(trouble.Key{Kind: "xendomains"}, err)
		if !errors.Is(err, errUnchecked) && (late || settled || !pending) {
			waiting = false
			checked()
		}
		k.findMissing(ctx, plan.GetFiles())
		k.wakeMounts(ctx, plan.GetMountPoints())
		changed, cancel := k.Journal.Until(ctx, func(next *journal.Records) error {
			if next.Fresh() != r.Fresh() || !proto.Equal(next.Directive.GetBoot(), plan) || underWay(next) < underWay(r) {
				return errNewPlan
			}
			return nil
		})
		wait.Sleep(changed, tendInterval)
		cancel(nil)
	}
}

var errNewPlan = errors.New("there is a new plan")

func (k *Keeper) findMissing(ctx context.Context, paths []string) {
	missing, err := k.MissingFiles(ctx, paths)
	k.Problems.Note(trouble.Key{Kind: "boot files"}, err)
	if err == nil && !slices.Equal(missing, *k.missing.Load()) {
		k.missing.Store(&missing)
		k.ReportSoon()
	}
}

// wakeMounts looks into each share that some guest uses. autofs mounts a share only while it is
// in use, and a host that does not report it would be sent no guest that could use it.
func (k *Keeper) wakeMounts(ctx context.Context, points []string) {
	for _, point := range points {
		_, err := k.MissingFiles(ctx, []string{point + "/."})
		k.Problems.NoteUntil(trouble.Key{Kind: "share", Subject: point}, err, time.Now().Add(guests.CallTimeout))
	}
}

// MissingFiles returns those of the paths that lead to nothing in dom0.
func (k *Keeper) MissingFiles(ctx context.Context, paths []string) (missing []string, err error) {
	if k.xen == nil || len(paths) == 0 {
		return nil, nil
	}
	err = guests.Call(ctx, "looking for kernels", func(ctx context.Context) error {
		missing, err = k.xen.MissingFiles(ctx, paths)
		return err
	})
	return missing, err
}

// CheckNotStarted fails if xendomains would start a guest again after it has left.
func (k *Keeper) CheckNotStarted(ctx context.Context, guest xenctl.Domain) error {
	if k.xen == nil {
		return nil
	}
	_, files, err := k.read(ctx)
	for _, f := range files {
		// libvirt's link goes with its guest.
		if !f.Aside && f.starts(guest) && (f.Toolstack == xenctl.XL || f.Saved) {
			return fmt.Errorf("this host would start the guest again at boot, from %s", f.Path)
		}
	}
	return err
}

// Fill adds to a report whose guests have been listed, so that one that has been saved shows in one place or the other.
func (k *Keeper) Fill(ctx context.Context, report *pb.Report) {
	if k.xen == nil || report.Facts == nil {
		return
	}
	report.Facts.MissingFiles = *k.missing.Load()
	ctx, cancel := context.WithTimeout(ctx, readPatience)
	defer cancel()
	boot, files, err := k.read(ctx)
	if err != nil {
		return // Run tells of that, and the controller goes by what it last heard
	}
	wanted := k.Journal.Read().Directive.GetBoot().GetWanted()
	report.Boot = &pb.Boot{Id: boot.ID, SavesGuests: boot.SavesGuests}
	for _, definition := range boot.Defined {
		report.Boot.Defined = append(report.Boot.Defined, definition.UUID)
	}
	for _, f := range files {
		told := &pb.Autostart{Path: compat.Text(f.Path), Name: f.name, Uuid: f.uuid, Saved: f.Saved, Aside: f.Aside, Held: f.Held, Toolstack: string(f.Toolstack)}
		if slices.Contains(wanted, f.name) {
			told.Config = f.text()
		}
		report.Boot.Autostarts = append(report.Boot.Autostarts, told)
	}
}
