package inventory

import (
	"hash/fnv"
	"time"

	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// maxDefinitions keeps a report small. The rest follow once the cluster has taken these.
const maxDefinitions = 4

// Definitions returns those of the guests' definitions that the cluster keeps, and has another text of.
func Definitions(guests []Domain, assignment *pb.Assignment) (news []*pb.Definition) {
	for _, d := range guests {
		assigned := assignment.GetVms()[d.UUID]
		if assigned == nil || assigned.Definition == nil || d.Config == nil || d.Config.Definition == "" || d.Migration != xenctl.Settled {
			continue
		}
		sum := fnv.New64a()
		sum.Write([]byte(d.Config.Definition))
		if digest := sum.Sum64(); digest != *assigned.Definition && len(news) < maxDefinitions {
			// Of one that is too long, there is enough for the controller to say so.
			text := d.Config.Definition[:min(len(d.Config.Definition), xlcfg.MaxBytes+1)]
			news = append(news, &pb.Definition{Uuid: d.UUID, Text: compat.Text(text), Digest: digest})
		}
	}
	return news
}

// Reread has a guest's configuration read again soon.
func (i *Inventory) Reread(uuid string) {
	i.mu.Lock()
	defer i.mu.Unlock()
	for _, known := range i.subjects {
		if known.domain.UUID == uuid {
			known.due = time.Time{}
		}
	}
	i.wake.Ring()
}
