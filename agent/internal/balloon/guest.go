package balloon

import (
	"context"
	"fmt"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	mib = 1 << 20
	// mark is by how much the keeper's targets pass a whole MiB.
	mark = 4 << 10
	// tolerance is how far past its target Xen lets a guest be. Its firmware takes some of that.
	tolerance = mib

	// stillTime is how long a guest's memory must stay the same for it to be at rest.
	stillTime = 2 * time.Second
	// A guest complies if it gets a twentieth of its size nearer to its target in each stall.
	stall = 10 * time.Second
	// restTime is how long a guest is left alone after a shrink that went badly.
	restTime = 10 * time.Minute
)

// guest is what the keeper knows of one domain.
type guest struct {
	xenctl.Domain
	demand
	found time.Time
	// size is zero unless the guest is managed. recorded is the size that the cluster has.
	size, recorded, minimum xenctl.Bytes
	// target is in force, and next is what this pass is to make it.
	target, next xenctl.Bytes
	overhead     xenctl.Bytes
	// offset is how far below its target it comes to rest. Linux in an HVM guest takes the video memory off a
	// target that leaves it out already. still is when its memory or target last changed.
	offset   xenctl.Bytes
	learned  bool
	still    time.Time
	held     *Hold
	progress progress
	// reason is why it was last shrunk.
	reason string
	// unfit is why it cannot be shrunk as it is built, and resting why it is not until restUntil.
	unfit, resting string
	restUntil      time.Time
	onDemand       bool
}

// progress is what a guest held when it last got nearer to its target.
type progress struct {
	memory xenctl.Bytes
	at     time.Time
}

func marked(target xenctl.Bytes) bool { return target%mib == mark }

// markDown and markUp return the nearest marked target that is no more, and no less, than some memory.
func markDown(memory xenctl.Bytes) xenctl.Bytes { return (memory-mark)/mib*mib + mark }
func markUp(memory xenctl.Bytes) xenctl.Bytes   { return markDown(memory + mib - 1) }

func size(memory xenctl.Bytes) string { return units.FormatSize(int64(memory)) }

func (k *Keeper) update(ctx context.Context, g *guest, d xenctl.Domain, assigned *pb.VMAssignment) {
	atRest := g.Memory == d.Memory && g.settled()
	if g.Memory != d.Memory {
		g.still = time.Now()
	}
	g.Domain = d
	k.listen(ctx, g, atRest)
	g.minimum, g.recorded = xenctl.Bytes(assigned.GetMemoryMin()), xenctl.Bytes(assigned.GetMemorySize())
	// One that is still taking its memory back stays managed, which keeps that memory from others.
	if k.xen == nil || g.minimum == 0 && g.recorded == 0 && g.settled() {
		g.size, g.target = 0, 0
		return
	}
	target, err := k.xen.MemoryTarget(ctx, d.ID)
	if err != nil {
		g.unfit = fmt.Sprint("its size cannot be read: ", err)
		return
	}
	if target != g.target {
		g.progress, g.still = progress{d.Memory, time.Now()}, time.Now()
	}
	g.target, g.size = target, target
	if marked(target) {
		g.size = max(target, g.recorded)
	}
	g.unfit = k.whyUnfit(ctx, g, assigned)
}

func (k *Keeper) whyUnfit(ctx context.Context, g *guest, assigned *pb.VMAssignment) string {
	var config *xenctl.Config
	var err error
	details := k.Inventory.Describe(g.ID)
	config, g.overhead = details.Config, details.Overhead
	if config != nil && config.Type == "hvm" {
		g.learnOffset()
	}
	g.onDemand, err = k.xen.PopulatesOnDemand(ctx, g.ID)
	switch {
	case g.minimum == 0:
		return "it has no minimum"
	case assigned.Ignored:
		return "it is ignored"
	case config == nil:
		return "its configuration has yet to be read"
	case !config.Can.Resize:
		return fmt.Sprintf("it belongs to another toolstack (%s)", config.Owner)
	case config.PCIPassthrough || config.VNUMA:
		return "it has a passed-through device or vNUMA"
	case err != nil:
		return fmt.Sprint("it may have populate-on-demand pages: ", err)
	case g.onDemand:
		return "it has populate-on-demand pages, since it booted with less than its maxmem"
	}
	return ""
}

// learnOffset goes by the guest at its full size where it can. One that is shrunk may have stopped short,
// and would then be taken to rest higher than it does.
func (g *guest) learnOffset() {
	if g.State == xenctl.Running && time.Since(g.still) >= stillTime && (g.lent() == 0 || !g.learned) {
		g.offset, g.learned = max(0, g.target-g.Memory), true
	}
}

// leftAlone says why the guest is not to be shrunk now, or nothing.
func (g *guest) leftAlone() string {
	switch {
	case g.unfit != "":
		return g.unfit
	case g.State != xenctl.Running:
		return "it is not running"
	case time.Now().Before(g.restUntil):
		return g.resting
	case g.says.Serial == 0:
		return "it does not run vcsched-guest"
	case time.Since(g.needAt) > outdatedAfter:
		return "it has not reported lately"
	case g.says.Pressure >= highPressure:
		return "it is under memory pressure"
	case g.size != g.recorded:
		return "the cluster has yet to record its size"
	}
	return ""
}

func (g *guest) rest(why string) { g.resting, g.restUntil = why, time.Now().Add(restTime) }

func (g *guest) managed() bool { return g.size > 0 }

// lent is how far the keeper has the guest below its size.
func (g *guest) lent() xenctl.Bytes { return g.size - g.target }

// settled reports whether the guest holds about what it was told to.
func (g *guest) settled() bool {
	return !g.managed() || g.Memory <= g.target+tolerance && (g.Memory >= g.target-g.offset-tolerance || g.stalled())
}

func (g *guest) stalled() bool { return time.Since(g.progress.at) > stall }

// margin lasts a guest whose use grows by a twentieth of its size a second for four seconds.
func (g *guest) margin() xenctl.Bytes { return max(g.size/5, 32*mib) }

// least is the lowest target that the guest may be given now.
func (g *guest) least() xenctl.Bytes {
	if g.leftAlone() != "" {
		return g.size
	}
	return min(g.size, markUp(max(g.minimum, g.need+g.margin())+g.offset))
}

// cramped reports whether the guest has eaten well into its margin.
func (g *guest) cramped() bool { return g.says.Serial != 0 && g.says.Available < g.margin()*3/4 }

func (g *guest) pressed() bool { return g.cramped() || g.says.Pressure >= highPressure }

// checkCompliance gives up on a shrink that has stalled. The guest keeps what it holds, which takes no free memory.
func (g *guest) checkCompliance() {
	if step := g.Memory - g.progress.memory; max(step, -step) >= g.size/20 {
		g.progress = progress{g.Memory, time.Now()}
	}
	if g.lent() > 0 && !g.settled() && g.stalled() {
		g.rest(fmt.Sprintf("it kept %v when it was asked to shrink to %v", size(g.Memory), size(g.target)))
		g.next = g.size
		if g.Memory < g.size {
			g.next = markDown(g.Memory)
		}
	}
}
