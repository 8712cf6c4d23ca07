package migration

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	firstBackoff   = 15 * time.Second
	longestBackoff = time.Hour
	// avoidFactor is how much longer than the VM's rest the failed target is avoided, so that the next try goes elsewhere.
	avoidFactor = 4
	// historyKept is how many ended migrations stay once they no longer count against the budget.
	historyKept = 100
)

// Backoff is the wait after a number of failures in a row.
func Backoff(failures uint32) time.Duration {
	return min(longestBackoff, firstBackoff<<min(max(failures, 1)-1, 10))
}

// end charges the migration, and keeps what it taught about the VM.
func (s step) end(outcome pb.Phase, cause string) {
	m := s.enter(outcome, cause)
	m.Bytes = s.p.Crossed(m)
	source := s.p.Host(m.Source)
	uncounted := s.m.Phase >= pb.Phase_PHASE_COPYING && source.Down() && !source.Status(m).GetClosed()
	if uncounted && (outcome != pb.Phase_PHASE_DONE || s.p.Host(m.Target).Down()) {
		// The target's count leaves out what was lost on the way.
		m.Bytes = max(m.Bytes, m.Allowance, m.Estimate)
	}
	route := fmt.Sprintf("from %s to %s", m.Source, m.Target)
	ratio := picture.ByteRatio(m)
	if outcome == pb.Phase_PHASE_DONE {
		vm := s.p.EditVM(m.VmUuid)
		vm.Name, vm.Host = m.VmName, m.Target
		vm.Failures, vm.Avoid, vm.AvoidUntil = 0, "", nil
		vm.CooldownUntil = durationpb.New(s.edit.Now + s.p.Settings.Cooldown.AsDuration())
		// A guest may fill its memory at any time, so a light move promises nothing.
		vm.ByteRatio = min(max(ratio, 1), picture.MaxByteRatio)
		s.edit.Record(System, "migration.done", m.VmName, fmt.Sprintf("moved %s, sending %s", route, units.FormatSize(m.Bytes)))
		return
	}
	if m.Cancelled {
		s.edit.Record(System, "migration.cancelled", m.VmName, fmt.Sprintf("not moved %s: %s", route, cause))
		return
	}
	vm := s.p.EditVM(m.VmUuid)
	vm.Name = cmp.Or(vm.Name, m.VmName)
	vm.Failures++
	vm.CooldownUntil = durationpb.New(s.edit.Now + Backoff(vm.Failures))
	vm.Avoid, vm.AvoidUntil = m.Target, durationpb.New(s.edit.Now+avoidFactor*Backoff(vm.Failures))
	if float64(m.Bytes) > 0.95*float64(m.Estimate) {
		// It wanted more than it sent.
		vm.ByteRatio = min(1.5*ratio, picture.MaxByteRatio)
	}
	s.edit.Record(System, "migration.failed", m.VmName, fmt.Sprintf("not moved %s, after %s: %s", route, units.FormatSize(m.Bytes), cause))
}

// History lists the migrations that have ended, by rising id.
func History(state *pb.State) []*pb.Migration {
	var ended []*pb.Migration
	for _, m := range state.Migrations {
		if picture.Ended(m) {
			ended = append(ended, m)
		}
	}
	slices.SortFunc(ended, func(a, b *pb.Migration) int { return cmp.Compare(a.Id, b.Id) })
	return ended
}

// forgetOld prunes only while something migrates, so that an idle cluster writes nothing.
func forgetOld(edit *consensus.Edit, p *picture.Picture) {
	if len(p.Active) == 0 {
		return
	}
	ended := History(edit.State)
	for _, m := range ended[:max(0, len(ended)-historyKept)] {
		if !p.InWindow(m) {
			delete(edit.State.Migrations, key(m.Id))
		}
	}
}

// BrokenLinks returns, for each source, the targets that its last moves have failed to reach.
func BrokenLinks(p *picture.Picture) map[string][]string {
	type link struct{ source, target string }
	failures, last := map[link]uint32{}, map[link]time.Duration{}
	for _, m := range History(p.State) {
		switch link := (link{m.Source, m.Target}); {
		case m.Phase == pb.Phase_PHASE_DONE:
			delete(failures, link)
		case !m.Cancelled:
			failures[link]++
			last[link] = m.PhaseSince.AsDuration()
		}
	}
	broken := map[string][]string{}
	for link, count := range failures {
		// One failure may be the VM's fault.
		if count > 1 && p.Now < last[link]+Backoff(count) {
			broken[link.source] = append(broken[link.source], link.target)
		}
	}
	return broken
}
