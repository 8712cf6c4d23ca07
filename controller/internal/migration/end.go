package migration

import (
	"cmp"
	"fmt"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// avoidFactor is how much longer than the VM's rest the failed target is avoided, so that the next try goes elsewhere.
	avoidFactor = 4
)

// end charges the migration, and keeps what it taught about the VM.
func (s step) end(outcome pb.Phase, cause string) {
	m := s.enter(outcome, cause)
	m.Bytes = s.p.Crossed(m)
	source := s.p.Host(m.Source)
	uncounted := enum.PastPreparing(s.m.Phase) && source.Down() && !source.Status(m).GetClosed()
	if uncounted && m.ChargedSince == nil && (outcome != pb.Phase_PHASE_DONE || s.p.Host(m.Target).Down()) {
		// The target's count leaves out what was lost on the way.
		m.Bytes = max(m.Bytes, m.Allowance, m.Estimate)
	}
	measured := source.Status(m)
	switch {
	case outcome != pb.Phase_PHASE_DONE:
	case measured.GetCopyTime().AsDuration() > 0:
		m.Saved = max(measured.Saved, 0)
		m.CopyTime, m.Downtime, m.Shrink = measured.CopyTime, measured.Downtime, min(max(measured.Shrink, 0), m.Footprint-1)
	case s.m.Phase == pb.Phase_PHASE_COPYING:
		m.CopyTime = durationpb.New(s.age())
	}
	route := fmt.Sprintf("from %s to %s", m.Source, m.Target)
	ratio := picture.ByteRatio(m)
	if outcome == pb.Phase_PHASE_DONE {
		vm := s.e.VM(m.VmUuid)
		vm.Name, vm.Host = m.VmName, m.Target
		vm.Learnt.Failures, vm.Learnt.Avoid, vm.Learnt.AvoidUntil = 0, "", nil
		vm.Learnt.CooldownUntil = durationpb.New(s.e.Now + s.p.Settings.Cooldown.AsDuration())
		// A guest may fill its memory at any time, so a light move promises nothing.
		vm.Learnt.ByteRatio = min(max(ratio, 1), picture.MaxByteRatio)
		vm.Learnt.Dirtying = picture.Dirtying(m)
		s.e.Edit.Record(edit.System, "migration.done", m.VmName, fmt.Sprintf("moved %s, sending %s", route, units.FormatSize(m.Bytes)), m.Source, m.Target)
		return
	}
	if m.Cancelled {
		s.e.Edit.Record(edit.System, "migration.cancelled", m.VmName, fmt.Sprintf("not moved %s: %s", route, cause), m.Source, m.Target)
		return
	}
	vm := s.e.VM(m.VmUuid)
	vm.Name = cmp.Or(vm.Name, m.VmName)
	// For a lost VM, these would hold up its restart.
	if !vm.Restarting {
		vm.Learnt.Failures++
		vm.Learnt.CooldownUntil = durationpb.New(s.e.Now + picture.Backoff(vm.Learnt.GetFailures()))
		vm.Learnt.Avoid, vm.Learnt.AvoidUntil = m.Target, durationpb.New(s.e.Now+avoidFactor*picture.Backoff(vm.Learnt.GetFailures()))
	}
	if lostCount := m.Bytes == cmp.Or(m.Allowance, m.Estimate); !lostCount && float64(m.Bytes) > 0.95*float64(m.Estimate) {
		// It wanted more than it sent.
		vm.Learnt.ByteRatio, vm.Learnt.Dirtying = min(1.5*ratio, picture.MaxByteRatio), nil
	}
	s.e.Edit.Record(edit.System, "migration.failed", m.VmName, fmt.Sprintf("not moved %s, after %s: %s", route, units.FormatSize(m.Bytes), cause), m.Source, m.Target)
}
