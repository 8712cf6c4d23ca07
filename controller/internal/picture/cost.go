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
	// safeRatio is what an ordinary guest may send for each byte of its memory, however well its last move went.
	safeRatio = 1.55
	// catchingRatio is the most that one guest's move makes others allow for, or a single wild one would slow every drain.
	catchingRatio = 2
	// packedMargin allows for a guest that has filled more of its memory since its last move.
	packedMargin = 1.5
)

// MoveCost is the bytes that one move of the VM is expected to put on the link, at the size to which it would be shrunk.
func (v *VM) MoveCost() int64 {
	crosses := float64(v.Footprint() - v.Shrinkable())
	last := v.Record.GetLearnt().GetDirtying()
	if last.GetCopyTime().AsDuration() <= 0 || v.picture == nil {
		return streamOverhead + int64(crosses*min(costMargin*cmp.Or(v.Record.GetLearnt().GetByteRatio(), 1), MaxByteRatio))
	}
	resent := v.resent(last, crosses)
	plain := streamOverhead + min(measuredMargin*(crosses+resent), MaxByteRatio*crosses)
	if !v.compresses() {
		return int64(plain)
	}
	// The pages that a guest gives up to shrink are those that compress best, so shrinking may save nothing more.
	return int64(min(plain, measuredMargin*last.Packed*(streamOverhead+max(crosses, float64(last.Crossed))+resent)))
}

func (v *VM) compresses() bool {
	packed := v.Record.GetLearnt().GetDirtying().GetPacked()
	return packed > 0 && packed < 1
}

// MoveNeed is the bytes that the budget must have before a move of the VM starts. A move that is cut wastes
// all that it has sent, so this allows for more than is expected, as far as the whole budget does.
func (v *VM) MoveNeed() int64 {
	cost := v.MoveCost()
	if v.picture == nil {
		return cost
	}
	safe := streamOverhead + int64(v.picture.worstRatio()*float64(v.Footprint()-v.Shrinkable()))
	if v.compresses() {
		safe = max(safe, int64(packedMargin*float64(cost)))
	}
	return max(cost, min(safe, v.picture.Budget()))
}

// MostBytes is the most that a move of a guest of some size can send.
func MostBytes(footprint int64) int64 { return (MaxByteRatio+1)*footprint + streamOverhead }

// findWorstRatio is what any move may send for each byte of memory: what recent ones have, and under the default
// budget at least safeRatio. An operator who has set the budget expects it to be used.
func (p *Picture) findWorstRatio() (worst float64) {
	if !p.OperatorSetBudget() {
		worst = safeRatio
	}
	for _, m := range p.History() {
		worst = max(worst, measuredMargin*ByteRatio(m))
	}
	return min(worst, catchingRatio)
}

// resent is what the VM would dirty during a move. A guest that writes ever new pages dirties them in
// proportion to the time, and one that writes the same ones in none. One move cannot tell these
// apart, so this takes the square root of how much longer the next would be than the last.
func (v *VM) resent(last *pb.Dirtying, crosses float64) float64 {
	seconds := last.CopyTime.AsDuration().Seconds()
	resent := float64(last.BytesPerSecond) * seconds
	rate, _ := v.picture.Rate(v.HostName(), "")
	return resent * math.Sqrt((streamOverhead+crosses+resent)*cmp.Or(last.Packed, 1)/float64(rate)/seconds)
}

// ByteRatio is what a migration has put on the link for each byte of its guest.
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
	sent := migration.Bytes + migration.Saved
	resent := min(max(sent-streamOverhead-crossed, 0), (MaxByteRatio-1)*crossed)
	return &pb.Dirtying{
		BytesPerSecond: int64(float64(resent) / max(seconds, 1e-3)), CopyTime: migration.CopyTime,
		Crossed: crossed, Packed: float64(migration.Bytes) / float64(max(sent, 1)),
	}
}
