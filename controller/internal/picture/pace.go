package picture

import (
	"cmp"
	"time"

	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file says how long moves take.

const (
	// deadlineFactor is how many times its expected time a move has, unless an operator has set the deadline.
	deadlineFactor  = 3
	longestDeadline = 31 * 24 * time.Hour
	// rateLife is how long a measured rate can keep a move from being tried.
	rateLife = 24 * time.Hour
)

// WholeCluster is the key under which Streams gives its total.
const WholeCluster = ""

// Streams counts the migrations that have started and may still send, by the host at either end.
func (p *Picture) Streams() map[string]uint32 {
	streams := map[string]uint32{}
	for _, m := range p.Active {
		if m.Phase == pb.Phase_PHASE_PREPARING || m.Phase == pb.Phase_PHASE_COPYING {
			streams[m.Source]++
			streams[m.Target]++
			streams[WholeCluster]++
		}
	}
	return streams
}

// traffic is what some migrations sent, and in how many seconds.
type traffic struct {
	bytes, seconds float64
	// last is when the latest of them ended.
	last time.Duration
}

// measureLinks sums the history by link, by source (with no target) and in all (with neither).
// Each move halves the weight of those before it.
func (p *Picture) measureLinks() map[link]traffic {
	links := map[link]traffic{}
	for _, m := range p.History() {
		if seconds := m.CopyTime.AsDuration().Seconds(); seconds > 0 && m.Bytes > 0 {
			for _, l := range []link{{m.Source, m.Target}, {m.Source, ""}, {}} {
				links[l] = traffic{links[l].bytes/2 + float64(m.Bytes), links[l].seconds/2 + seconds, ChargedSince(m)}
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
		rate, basis = p.Host(source).fastestLink(), "the speed of its fastest link"
	}
	if rate == 0 {
		rate, basis = 1e9/8, "an assumed 1 Gbit/s"
	}
	if limit := p.Settings.GetBandwidth(); limit > 0 && limit < rate {
		return limit, "the bandwidth setting"
	}
	return rate, basis
}

// fastestLink is in bytes a second, and 0 if unknown.
func (h *Host) fastestLink() (rate int64) {
	for _, link := range h.Report.GetLoad().GetLinks() {
		if link.Up {
			rate = max(rate, link.BitsPerSecond/8)
		}
	}
	return rate
}

func timeAt(bytes, rate int64) time.Duration {
	return time.Duration(min(float64(bytes)/float64(rate), longestDeadline.Seconds()) * float64(time.Second))
}

// CopyTime is how long some bytes are expected to take, at the Rate between two hosts.
func (p *Picture) CopyTime(bytes int64, source, target string) time.Duration {
	rate, _ := p.Rate(source, target)
	return timeAt(bytes, rate)
}

func (p *Picture) operatorSetDeadline() bool { return p.State.Settings.GetMigrationDeadline() != nil }

// Deadline is how long a move of some bytes may copy. Unless an operator has set it, it grows with the move.
func (p *Picture) Deadline(bytes int64, source, target string) time.Duration {
	deadline := p.Settings.MigrationDeadline.AsDuration()
	if p.operatorSetDeadline() {
		return deadline
	}
	return min(max(deadline, (deadlineFactor*p.CopyTime(bytes, source, target)).Round(time.Minute)), longestDeadline)
}

// WhyTooSlow says that a move of a VM is bound to pass the operator's deadline. It goes only by what is
// known: the limit on bandwidth, the host's links, and moves from there that were large or long enough to tell.
func (v *VM) WhyTooSlow() *reason.Reason {
	p := v.picture
	if p == nil || !p.operatorSetDeadline() {
		return nil
	}
	bytes, deadline := v.MoveCost(), p.Settings.MigrationDeadline.AsDuration()
	rates := []int64{p.Settings.GetBandwidth(), v.Host.fastestLink()}
	if seen := p.links()[link{v.HostName(), ""}]; p.Now-seen.last < rateLife && (seen.bytes >= float64(bytes)/4 || seen.seconds >= deadline.Seconds()/2) {
		rates = append(rates, int64(seen.bytes/seen.seconds))
	}
	for _, rate := range rates {
		// The estimate has a margin, and the move may do without it.
		if rate > 0 && timeAt(int64(float64(bytes)/costMargin), rate) > deadline {
			return reason.TooSlow.With(timeAt(bytes, rate).Round(time.Second), reason.Size(rate), deadline)
		}
	}
	return nil
}
