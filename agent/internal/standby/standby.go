// Package standby tells what other machines need of this host, and shuts it down when the
// cluster has emptied it for standby. The controller's picture is seconds old, so the last look is taken here.
package standby

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// servingLifetime is how long reports repeat what dom0 was found to serve.
const servingLifetime = 30 * time.Second

// Config is all that standby sees of its agent.
type Config struct {
	Host    *guests.Host
	Journal *journal.Journal
	Logger  *slog.Logger
	// ReportSoon says that there is news. It must not block.
	ReportSoon func()
}

// Keeper is one host's part in standby. It is safe for concurrent use.
type Keeper struct {
	Config
	// xen is nil for a host that cannot be shut down.
	xen    xenctl.Sleeper
	status atomic.Pointer[pb.ShutdownStatus]

	mu      sync.Mutex
	serving xenctl.Serving
	looked  time.Time
}

// New returns a keeper.
func New(config Config) *Keeper {
	xen, _ := config.Host.Xen.(xenctl.Sleeper)
	return &Keeper{Config: config, xen: xen}
}

// Fill adds what dom0 serves to a report.
func (k *Keeper) Fill(ctx context.Context, report *pb.Report) {
	if k.xen == nil || report.Facts == nil {
		return
	}
	// After a failure the last answer stands. A shutdown never rests on it.
	serving, _ := k.look(ctx, servingLifetime)
	report.Facts.ServedStorage = serving.Storage
	for _, address := range serving.Addresses {
		report.Facts.Addresses = append(report.Facts.Addresses, compat.Text(address))
	}
}

func (k *Keeper) look(ctx context.Context, lifetime time.Duration) (xenctl.Serving, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if time.Since(k.looked) >= lifetime {
		serving, err := k.xen.Serving(ctx)
		if err != nil {
			return k.serving, err
		}
		k.serving, k.looked = serving, time.Now()
	}
	return k.serving, nil
}

// Status says why the last shutdown did not happen, or is nil.
func (k *Keeper) Status() *pb.ShutdownStatus { return k.status.Load() }

// Run obeys each order to shut down once, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var last uint64
	for {
		// The directive on disk still has the order after the host has woken, but is then not fresh.
		r := k.Journal.Await(ctx, func(r *journal.Records) bool {
			return r.Fresh() && r.Directive.Shutdown != 0 && r.Directive.Shutdown != last
		})
		if r == nil {
			return
		}
		last = r.Directive.Shutdown
		k.shutDown(ctx, last)
		k.ReportSoon()
	}
}

func (k *Keeper) shutDown(ctx context.Context, id uint64) {
	// A guest that is between two lives of a reboot shows at the second look.
	obstacle := k.checkUnneeded(ctx)
	if obstacle == nil && guests.OutwaitReboots(ctx) {
		obstacle = k.checkUnneeded(ctx)
	}
	switch {
	case ctx.Err() != nil || k.Journal.Read().Directive.Shutdown != id:
		// The order was withdrawn meanwhile, and the host may be given guests again.
	case obstacle != nil:
		k.Logger.Warn("not shutting down for standby", "reason", obstacle)
		k.status.Store(&pb.ShutdownStatus{Id: id, Refusal: trouble.Line(obstacle)})
	default:
		k.Logger.Info("shutting down for standby")
		if err := guests.Call(ctx, "shutting dom0 down", k.xen.PowerOff); err != nil && ctx.Err() == nil {
			k.status.Store(&pb.ShutdownStatus{Id: id, Error: trouble.Line(err)})
		}
	}
}

// checkUnneeded fails unless the host shows that it runs and serves nothing.
func (k *Keeper) checkUnneeded(ctx context.Context) error {
	if k.xen == nil {
		return errors.New("its agent has no way to shut it down")
	}
	domains, err := k.Host.List(ctx)
	if err != nil {
		return err
	}
	for _, d := range domains {
		// The xenstore domain is part of dom0's toolstack, and a zombie can stay listed for ever.
		if d.Service != xenctl.XenstoreDomain && !guests.Zombie(d) {
			return errors.New("it has the domain " + d.Name)
		}
	}
	serving, err := k.look(ctx, 0)
	if err == nil && len(serving.Storage) > 0 {
		return errors.New("it serves storage: " + strings.Join(serving.Storage, ", "))
	}
	return err
}
