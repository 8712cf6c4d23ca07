// Package balloon follows how much memory guests say that they need, and resizes those
// whose operator has given them a minimum.
//
// A guest's size is what its operator gave it, and its target what Xen has last been told.
// The keeper lowers a target for two reasons only: a hold, which is a move that is about to
// send the guest, and a want, which is a start or an arrival that the cluster lets it make
// room for. Whatever memory is spare goes back at once. A guest's least is its own word on
// its demand, plus a margin, kept between its minimum and its size. So a lie can change
// the liar's target within those bounds, and is never a reason to shrink another guest.
//
// The keeper stores nothing. The size is in the cluster's log, and so in the last directive,
// before a guest is shrunk. And each target that the keeper sets below the size has a mark:
// it is one page over a whole MiB. Xen keeps the target through crashes, reboots and moves,
// even those by hand. A target without the mark is the operator's, and becomes the size.
package balloon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
)

// The time between passes: while a guest is below its size, while one runs vcsched-guest or may shrink, and otherwise.
const (
	alertPeriod = 250 * time.Millisecond
	usualPeriod = time.Second
	idlePeriod  = 10 * time.Second
)

// partingTime is how long a keeper that stops may take to give memory back.
const partingTime = 15 * time.Second

// Config is all that a keeper sees of its agent.
type Config struct {
	Host      *guests.Host
	Journal   *journal.Journal
	Problems  *trouble.Register
	Inventory *inventory.Inventory
	Logger    *slog.Logger
	// ReportSoon says that there is news. It must not block.
	ReportSoon func()
}

// Keeper is safe for concurrent use.
type Keeper struct {
	Config
	xen  xenctl.Resizer // nil if the host cannot balloon
	wake wait.Bell

	mu    sync.Mutex
	holds map[string]*Hold
	wants map[string]want
	// shown is the guests as the last pass left them. It is replaced whole.
	shown map[string]guest

	// guests, by UUID, belongs to Run's goroutine.
	guests map[string]*guest
}

// New returns a keeper, which does nothing until Run.
func New(config Config) *Keeper {
	xen, _ := config.Host.Xen.(xenctl.Resizer)
	return &Keeper{Config: config, xen: xen, wake: wait.NewBell(), holds: map[string]*Hold{}, wants: map[string]want{}}
}

// Wake says that the directive has changed.
func (k *Keeper) Wake() { k.wake.Ring() }

// Run works until ctx ends, and then gives back what there is room for.
func (k *Keeper) Run(ctx context.Context) {
	for {
		_, err := k.pass(ctx, k.operatorReserve())
		if ctx.Err() == nil {
			k.Problems.Note(trouble.Key{Kind: "balloon"}, err)
		}
		rest := k.period()
		if err != nil {
			rest = guests.RetryInterval
		}
		if !k.wake.Wait(ctx, rest) {
			break
		}
	}
	if slices.ContainsFunc(k.sorted(), func(g *guest) bool { return g.managed() }) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), partingTime)
		defer cancel()
		if _, err := k.giveBack(ctx); err != nil {
			k.Logger.Error("guests may be left below their sizes", "error", err)
		}
	}
}

func (k *Keeper) period() time.Duration {
	period := idlePeriod
	for _, g := range k.guests {
		if g.lent() > 0 || !g.settled() {
			return alertPeriod
		} else if g.managed() || g.says.Serial != 0 {
			period = usualPeriod
		}
	}
	return period
}

// Release gives guests their sizes back after a crash, and returns how many it resized.
func Release(ctx context.Context, xen xenctl.Hypervisor, records *journal.Journal) (int, error) {
	host := guests.NewHost("this host", xen, 0)
	host.Memory.AssumeNoReboots()
	return New(Config{Host: host, Journal: records, Inventory: new(inventory.Inventory), Logger: slog.New(slog.DiscardHandler), ReportSoon: func() {}}).giveBack(ctx)
}

// giveBack is a last pass, with no hold or want left, and no regard for the reserve.
func (k *Keeper) giveBack(ctx context.Context) (resized int, err error) {
	resized, err = k.pass(ctx, 0)
	for _, g := range k.sorted() {
		if g.lent() > 0 {
			err = errors.Join(err, fmt.Errorf("%s is left %v below its size; once there is room, run `xl mem-set %d %dk`", g.Name, size(g.lent()), g.ID, g.size>>10))
		}
	}
	return resized, err
}

// pass looks at the guests, decides their targets and sets them. It returns how many it changed.
func (k *Keeper) pass(ctx context.Context, reserve xenctl.Bytes) (resized int, err error) {
	k.mu.Lock()
	holds, wants := maps.Clone(k.holds), maps.Clone(k.wants)
	k.mu.Unlock()
	if err := k.look(ctx); err != nil {
		if len(holds)+len(wants) == 0 && !slices.ContainsFunc(k.sorted(), func(g *guest) bool { return g.lent() > 0 }) {
			err = nil // the report tells of a host that cannot be listed
		}
		return 0, err
	}
	defer k.show()
	managed := slices.DeleteFunc(k.sorted(), func(g *guest) bool { return !g.managed() })
	for _, g := range managed {
		g.next, g.held = g.target, holds[g.UUID]
		g.checkCompliance()
	}
	for uuid, hold := range holds {
		hold.advance(k.guests[uuid])
	}
	k.promise(managed)
	if len(wants) > 0 || slices.ContainsFunc(managed, func(g *guest) bool { return g.lent() > 0 }) {
		err = k.Host.Apportion(ctx, func(spare xenctl.Bytes, sure bool) {
			maps.DeleteFunc(wants, func(uuid string, _ want) bool { return k.Host.Memory.Reserved(uuid) })
			apportion(managed, spare, reserve, sure, wants)
			k.promise(managed)
		})
	}
	resized, failure := k.resize(ctx, managed)
	return resized, errors.Join(err, failure)
}

// look brings the guests up to date. Of two copies of one it takes the first, and none that a migration has marked.
func (k *Keeper) look(ctx context.Context) error {
	assigned := k.Journal.Read().Directive.GetAssignment().GetVms()
	domains, err := k.Host.List(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, guests.CallTimeout)
	defer cancel()
	present := make(map[string]*guest, len(domains))
	for _, d := range domains {
		if d.State == xenctl.Dying || d.Unborn() || d.Service != xenctl.NoService || d.Migration != xenctl.Settled || present[d.UUID] != nil {
			continue
		}
		g := k.guests[d.UUID]
		if g == nil || g.ID != d.ID {
			g = &guest{found: time.Now()}
		}
		present[d.UUID] = g
		k.update(ctx, g, d, assigned[d.UUID])
	}
	k.guests = present
	return nil
}

func (k *Keeper) sorted() []*guest {
	return slices.SortedFunc(maps.Values(k.guests), func(a, b *guest) int { return int(a.ID) - int(b.ID) })
}

// promise keeps others from the memory that guests have been told to take, or are about to be.
func (k *Keeper) promise(managed []*guest) {
	sizes := make(map[string]xenctl.Bytes, len(managed))
	for _, g := range managed {
		sizes[g.UUID] = max(g.target, g.next, g.held.kept())
	}
	k.Host.Memory.Promise(sizes)
}

// resize sets the targets that are to change, all at once.
func (k *Keeper) resize(ctx context.Context, managed []*guest) (int, error) {
	changing := slices.DeleteFunc(slices.Clone(managed), func(g *guest) bool { return g.next == g.target })
	failures := make([]error, len(changing))
	var calls sync.WaitGroup
	for i, g := range changing {
		calls.Go(func() {
			err := guests.Call(ctx, "resizing "+g.Name, func(ctx context.Context) error { return k.xen.SetMemoryTarget(ctx, g.ID, g.next) })
			if err != nil {
				if !errors.Is(err, xenctl.ErrNoDomain) {
					failures[i] = err
				}
				return
			}
			if g.next < g.target {
				k.Logger.Info("shrinking", "name", g.Name, "to", size(g.next), "reason", g.reason)
			} else {
				k.Logger.Info("giving memory back", "name", g.Name, "to", size(g.next))
			}
			g.target, g.progress, g.still = g.next, progress{g.Memory, time.Now()}, time.Now()
		})
	}
	calls.Wait()
	changing = slices.DeleteFunc(changing, func(g *guest) bool { return g.next != g.target })
	return len(changing), errors.Join(failures...)
}
