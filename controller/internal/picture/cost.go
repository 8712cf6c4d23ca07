package picture

import (
	"cmp"
	"math"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// costMargin allows for the pages that a guest dirties beyond what is known of it,
	// and measuredMargin does once a move has shown how it dirties them.
	costMargin, measuredMargin = 1.1, 1.05
	// streamOverhead is the page lists in the stream of a PVH or HVM guest of any size.
	streamOverhead = 8 << 20
	// MaxByteRatio is the most that xl sends for each byte of memory: five live passes and a last one.
	MaxByteRatio = 6
)

// MoveCost is the bytes that one move of the VM is expected to send, at the size to which it would be shrunk.
func (v *VM) MoveCost() int64 {
	crosses := float64(v.Footprint() - v.Shrinkable())
	cost := crosses * costMargin * cmp.Or(v.Record.GetByteRatio(), 1)
	if last := v.Record.GetDirtying(); last.GetCopyTime().AsDuration() > 0 && v.picture != nil {
		cost = measuredMargin * (crosses + v.resent(last, crosses))
	}
	return streamOverhead + int64(min(cost, MaxByteRatio*crosses))
}

// resent is what the VM would dirty during a move. A guest that writes ever new pages dirties them in
// proportion to the time, and one that writes the same ones in none. One move cannot tell these
// apart, so this takes the square root of how much longer the next would be than the last.
func (v *VM) resent(last *pb.Dirtying, crosses float64) float64 {
	seconds := last.CopyTime.AsDuration().Seconds()
	resent := float64(last.BytesPerSecond) * seconds
	rate, _ := v.picture.Rate(v.HostName(), "")
	return resent * math.Sqrt((streamOverhead+crosses+resent)/float64(rate)/seconds)
}

// ByteRatio is what a migration has sent for each byte of its guest.
func ByteRatio(migration *pb.Migration) float64 {
	return float64(migration.Bytes-streamOverhead) / float64(max(migration.Footprint-migration.Shrink, 1))
}

// Dirtying is what a migration that is done shows of its guest, or nil if it was not timed.
// Whatever it sent beyond the guest's memory, the guest had written meanwhile.
func Dirtying(migration *pb.Migration) *pb.Dirtying {
	seconds, crossed := migration.CopyTime.AsDuration().Seconds(), migration.Footprint-migration.Shrink
	if seconds <= 0 {
		return nil
	}
	resent := min(max(migration.Bytes-streamOverhead-crossed, 0), (MaxByteRatio-1)*crossed)
	return &pb.Dirtying{BytesPerSecond: int64(float64(resent) / max(seconds, 1e-3)), CopyTime: migration.CopyTime}
}

// traffic is what some migrations sent, and in how many seconds.
type traffic struct{ bytes, seconds float64 }

// measureLinks sums the history by link, by source (with no target) and in all (with neither).
// Each move halves the weight of those before it.
func (p *Picture) measureLinks() map[link]traffic {
	links := map[link]traffic{}
	for _, m := range p.History() {
		if seconds := m.CopyTime.AsDuration().Seconds(); seconds > 0 && m.Bytes > 0 {
			for _, l := range []link{{m.Source, m.Target}, {m.Source, ""}, {}} {
				links[l] = traffic{links[l].bytes/2 + float64(m.Bytes), links[l].seconds/2 + seconds}
			}
		}
	}
	return links
}

// Rate returns the bytes a second at which one host is expected to send a VM to another, or with
// no target to any, and where that figure comes from.
func (p *Picture) Rate(source, target string) (rate int64, basis string) {
	links := p.links()
	if measured := cmp.Or(links[link{source, target}], links[link{source, ""}], links[link{}]); measured.seconds > 0 {
		rate, basis = max(1, int64(measured.bytes/measured.seconds)), "the rate of recent migrations"
	} else {
		for _, link := range p.Host(source).Report.GetLoad().GetLinks() {
			if link.Up && link.BitsPerSecond/8 > rate {
				rate, basis = link.BitsPerSecond/8, "the speed of its fastest link"
			}
		}
	}
	if rate == 0 {
		rate, basis = 1e9/8, "an assumed 1 Gbit/s"
	}
	if limit := p.Settings.GetBandwidth(); limit > 0 && limit < rate {
		return limit, "the bandwidth setting"
	}
	return rate, basis
}
