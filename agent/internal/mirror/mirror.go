// Package mirror looks after a host's DRBD resources.
//
// A guest runs only where its resource is primary. The Keeper promotes for a start or a move, and allows two
// primaries for a move. It records a claim before it does either, and undoes both from that record
// once the work is over, so a crash leaves nothing behind.
//
// It also decides nothing about a lost link. It reports an outage, and passes on the cluster's leave to write
// alone, which the cluster gives only once its log says that the peer's copy is behind.
package mirror

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// watchInterval is short, since a guest whose link is lost cannot write until the cluster has heard of that.
const watchInterval = time.Second

// Config is all that the Keeper sees of its agent.
type Config struct {
	Host     *guests.Host
	Journal  *journal.Journal
	Problems *trouble.Register
	Logger   *slog.Logger
	// ReportSoon says that there is news. It must not block.
	ReportSoon func()
}

// Keeper is safe for concurrent use. On a hypervisor that is no xenctl.Mirrorer, it finds nothing.
type Keeper struct {
	Config
	xen xenctl.Mirrorer
	// turn holds a token while a claim is made or undone.
	turn chan struct{}

	mu sync.Mutex
	// outages names the present outage of each resource. leaves has what DRBD was last told.
	outages map[string]uint64
	leaves  map[string]bool
}

// New returns a Keeper that has looked at nothing yet.
func New(config Config) *Keeper {
	k := &Keeper{Config: config, turn: make(chan struct{}, 1), outages: map[string]uint64{}, leaves: map[string]bool{}}
	k.xen, _ = config.Host.Xen.(xenctl.Mirrorer)
	return k
}

// Run watches the resources until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	if k.xen == nil {
		return
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { k.keepUndoing(ctx) })
	for last := new(pb.Report); ; {
		r, next := k.Journal.Read(), new(pb.Report)
		if k.Fill(ctx, next); !proto.Equal(last, next) {
			last = next
			k.ReportSoon()
		}
		interval := watchInterval
		if len(next.Mirrors) == 0 {
			interval *= 10
		}
		if !wait.SleepOr(ctx, interval, r.Superseded()) {
			return
		}
	}
}

// Fill adds the resources to a report, and gives or withdraws their leave.
func (k *Keeper) Fill(ctx context.Context, report *pb.Report) {
	if k.xen == nil {
		return
	}
	mirrors, err := k.observe(ctx)
	if err != nil {
		err = fmt.Errorf("reading DRBD's resources: %w", err)
	}
	if ctx.Err() == nil {
		k.Problems.Note(trouble.Key{Kind: "drbd"}, err)
	}
	report.Mirrors = mirrors
}

func (k *Keeper) observe(ctx context.Context) (told []*pb.Mirror, _ error) {
	r := k.Journal.Read()
	lent := k.lent(ctx, r)
	k.mu.Lock()
	defer k.mu.Unlock()
	for {
		mirrors, err := k.xen.Mirrors(ctx)
		withdrawn := false
		for _, m := range mirrors {
			switch {
			case m.InSync:
				delete(k.outages, m.Resource)
			case k.outages[m.Resource] == 0 && m.Current && (m.Primary || m.Asking) && !lent[m.Resource]:
				k.outages[m.Resource] = rand.Uint64() | 1
			}
			leave := slices.Contains(r.Directive.GetMirrors().GetLeaves(), k.outages[m.Resource])
			if before, known := k.leaves[m.Resource]; !known || before != leave {
				if err := k.xen.LetAlone(ctx, m.Resource, leave); err != nil {
					return nil, err
				}
				k.leaves[m.Resource], withdrawn = leave, withdrawn || !leave
			}
		}
		// The cluster takes a report of sync to mean that this host is not ahead, and cannot get ahead unasked.
		// The link may have been lost again just before the leave went, so only a later look will do.
		if withdrawn {
			continue
		}
		for _, m := range mirrors {
			told = append(told, &pb.Mirror{
				Resource: m.Resource, Mark: m.Mark, Devices: m.Devices, State: m.State, Primary: m.Primary, PeerPrimary: m.PeerPrimary,
				Linked: m.Linked, Current: m.Current, InSync: m.InSync, Freezes: m.Freezes, Outage: k.outages[m.Resource],
			})
		}
		return told, err
	}
}

// lent has the resources that are primary here only for a move. Leave for one would be denied to the host on which its guest runs.
func (k *Keeper) lent(ctx context.Context, r *journal.Records) map[string]bool {
	lent := map[string]bool{}
	for resource, claim := range r.Mirrors {
		if claim.TwoPrimaries {
			copies, _ := k.Host.CopiesOf(ctx, claim.UUID)
			lent[resource] = !slices.ContainsFunc(copies, running)
		}
	}
	return lent
}

func running(d xenctl.Domain) bool { return d.State == xenctl.Running }
