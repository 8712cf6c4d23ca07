package balloon

import (
	"context"
	"slices"
	"time"

	"github.com/vcsched/vcsched/monitor"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// outdatedAfter is four of vcsched-guest's heartbeats.
	outdatedAfter = 20 * time.Second
	// highPressure is the share of its time that a guest may wait for memory before it counts as short.
	highPressure = 0.1
	// peakHours is for how long a peak is remembered.
	peakHours = 24
)

// demand is what a guest has said of its memory. Only vcsched-guest's reports have a serial.
type demand struct {
	says xenctl.MemoryReport
	// asked is when it was last read, and changed when it was first seen to say this.
	asked, changed time.Time
	// need is what it holds less what it has available, so its kernel's own share counts too.
	// It is from the report of needAt, the last that was new and came while its size was at rest.
	need   xenctl.Bytes
	needAt time.Time
	// peaks has the most that it used in each hour from since, in a ring. hour is the last.
	peaks [peakHours]xenctl.Bytes
	since time.Time
	hour  int
}

// listen reads what the guest says. One that cannot be asked has said nothing new.
func (k *Keeper) listen(ctx context.Context, g *guest, atRest bool) {
	if g.says.Serial == 0 && !g.managed() && time.Since(g.asked) < idlePeriod {
		return
	}
	var says xenctl.MemoryReport
	var err error
	if k.xen != nil {
		says, err = k.xen.MemoryReport(ctx, g.ID)
	}
	if err == nil && says.Serial == 0 {
		if g.says.Serial == 0 && time.Since(g.asked) < idlePeriod {
			return
		}
		says.GuestMemory, err = k.Host.Xen.GuestMemory(ctx, g.ID)
	}
	if err != nil {
		return
	}
	now := time.Now()
	if says != g.says {
		// What is there at the first look may be of any age.
		if atRest && says.Serial != 0 && !g.asked.IsZero() {
			g.need, g.needAt = max(0, g.Memory-says.Available), now
		}
		g.says, g.changed = says, now
	}
	g.asked = now
	if used := g.judge().Bytes; used > 0 {
		g.notePeak(used, now)
	}
}

func (g *guest) judge() monitor.MemoryDemand {
	judged := monitor.JudgeMemory(g.Memory, g.says.GuestMemory)
	judged.Short = judged.Short || judged.Bytes > 0 && g.says.Pressure >= highPressure
	return judged
}

func (d *demand) silent() bool { return d.says.Serial == 0 || time.Since(d.changed) > outdatedAfter }

func (d *demand) notePeak(used xenctl.Bytes, now time.Time) {
	if d.since.IsZero() {
		d.since = now
	}
	for d.hour < int(now.Sub(d.since)/time.Hour) {
		d.hour++
		d.peaks[d.hour%peakHours] = 0
	}
	d.peaks[d.hour%peakHours] = max(d.peaks[d.hour%peakHours], used)
}

func (d *demand) peak() xenctl.Bytes { return slices.Max(d.peaks[:]) }
