// Package settings gives the cluster's settings their defaults and their limits.
//
// The log stores only what an operator has set. The effective settings are those over the defaults.
package settings

import (
	"errors"
	"path"
	"regexp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/internal/decide/power"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Effective returns the stored settings over the defaults.
func Effective(stored *pb.Settings) *pb.Settings {
	tuned := policy.Defaults()
	// Update stores these two as it enters full mode. So a cluster in full mode that lacks them got there
	// before vcsched could move such guests, and has yet to be asked.
	asked := stored.GetMode() != pb.Mode_MODE_FULL
	return overlay(&pb.Settings{
		Mode:               pb.Mode_MODE_OBSERVE.Enum(),
		Algorithm:          new(string(sched.Auto)),
		Budget:             proto.Int64(64 * units.GiB),
		BudgetWindow:       durationpb.New(time.Hour),
		RoundInterval:      durationpb.New(10 * time.Second),
		Strict:             proto.Bool(false),
		MinGain:            proto.Float64(tuned.MinGain),
		HoldTime:           durationpb.New(tuned.HoldTime),
		Cooldown:           durationpb.New(tuned.Cooldown),
		Smoothing:          durationpb.New(tuned.Smoothing),
		Headroom:           proto.Float64(tuned.Headroom),
		MaxMovesPerRound:   proto.Uint32(uint32(tuned.MaxMoves)),
		MaxMovesPerHost:    proto.Uint32(1),
		MaxMovesPerCluster: proto.Uint32(8),
		Bandwidth:          proto.Int64(0),
		MigrationDeadline:  durationpb.New(30 * time.Minute),
		IdleTimeout:        durationpb.New(2 * time.Minute),
		StaleAfter:         durationpb.New(15 * time.Second),
		YieldFloor:         proto.Float64(0),
		NPlusOne:           proto.Bool(false),
		NPlusOneZones:      proto.Bool(false),
		SpareHosts:         proto.Uint32(1),
		SharedDisks:        &pb.Paths{},
		Sharing:            pb.Sharing_SHARING_PROTECTIVE.Enum(),
		Power:              pb.Power_POWER_OFF.Enum(),
		StandbyAfter:       durationpb.New(power.DefaultAfter),
		MoveLibvirt:        new(asked),
		MoveDrbd:           new(asked),
		FenceAfter:         durationpb.New(time.Minute),
	}, stored)
}

func overlay(base, over *pb.Settings) *pb.Settings {
	if over != nil {
		over.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
			base.ProtoReflect().Set(field, value)
			return true
		})
	}
	return base
}

// Update returns stored with the changes made, and the named settings back at their defaults.
func Update(stored, changes *pb.Settings, defaults []string) (*pb.Settings, error) {
	updated := overlay(&pb.Settings{}, stored)
	for _, name := range defaults {
		field := updated.ProtoReflect().Descriptor().Fields().ByName(protoreflect.Name(name))
		if field == nil {
			return nil, refusal.Invalid("there is no setting %.60q", name)
		}
		updated.ProtoReflect().Clear(field)
	}
	updated = overlay(updated, changes)
	if updated.GetMode() == pb.Mode_MODE_FULL {
		entering := stored.GetMode() != pb.Mode_MODE_FULL
		if updated.MoveLibvirt == nil && (entering || stored.MoveLibvirt != nil) {
			updated.MoveLibvirt = new(true)
		}
		if updated.MoveDrbd == nil && (entering || stored.MoveDrbd != nil) {
			updated.MoveDrbd = new(true)
		}
	}
	return updated, check(Effective(updated))
}

const (
	longest        = 31 * 24 * time.Hour
	maxMoves       = 10_000
	maxSharedPaths = 100
)

func check(s *pb.Settings) error {
	for _, err := range []error{
		checkMode(s.GetMode()),
		checkSharing(s.GetSharing()),
		refusal.CheckRange("budget", float64(s.GetBudget()), -1, 1024*units.PiB),
		checkDuration("budget_window", s.BudgetWindow, time.Second),
		checkDuration("round_interval", s.RoundInterval, 100*time.Millisecond),
		refusal.CheckRange("min_gain", s.GetMinGain(), 0, 1),
		checkDuration("hold_time", s.HoldTime, 0),
		checkDuration("cooldown", s.Cooldown, 0),
		checkDuration("smoothing", s.Smoothing, time.Second),
		refusal.CheckRange("headroom", s.GetHeadroom(), 0, 10),
		refusal.CheckRange("max_moves_per_round", float64(s.GetMaxMovesPerRound()), 0, maxMoves),
		refusal.CheckRange("max_moves_per_host", float64(s.GetMaxMovesPerHost()), 1, maxMoves),
		refusal.CheckRange("max_moves_per_cluster", float64(s.GetMaxMovesPerCluster()), 1, maxMoves),
		refusal.CheckRange("bandwidth", float64(s.GetBandwidth()), 0, units.PiB),
		checkDuration("migration_deadline", s.MigrationDeadline, time.Second),
		checkDuration("idle_timeout", s.IdleTimeout, time.Second),
		checkDuration("stale_after", s.StaleAfter, time.Second),
		refusal.CheckRange("yield_floor", s.GetYieldFloor(), 0, 1),
		refusal.CheckRange("spare_hosts", float64(s.GetSpareHosts()), 1, sched.MaxSpareHosts),
		checkPaths(s.SharedDisks.GetPaths()),
		checkPower(s.GetPower()),
		checkDuration("standby_after", s.StandbyAfter, time.Second),
		checkDuration("fence_after", s.FenceAfter, time.Second),
	} {
		if err != nil {
			return err
		}
	}
	return nil
}

func checkMode(mode pb.Mode) error {
	if !slices.Contains(enum.Modes(), mode) {
		return refusal.Invalid("mode must be observe, caps or full")
	}
	return nil
}

func checkSharing(sharing pb.Sharing) error {
	if sharing != pb.Sharing_SHARING_PROTECTIVE && sharing != pb.Sharing_SHARING_EQUAL {
		return refusal.Invalid("sharing must be protective or equal")
	}
	return nil
}

func checkPower(setting pb.Power) error {
	if !slices.Contains([]pb.Power{pb.Power_POWER_OFF, pb.Power_POWER_ADVISE, pb.Power_POWER_ON}, setting) {
		return refusal.Invalid("power must be off, advise or on")
	}
	return nil
}

func checkDuration(name string, value *durationpb.Duration, shortest time.Duration) error {
	if d := value.AsDuration(); value.CheckValid() != nil || d < shortest || d > longest {
		return refusal.Invalid("%s is %v, and must be from %v to 31 days", name, units.FormatDuration(d), units.FormatDuration(shortest))
	}
	return nil
}

// kindOfDisk starts the name of a disk that a protocol or a hotplug script interprets.
var kindOfDisk = regexp.MustCompile(`^[a-zA-Z][\w.+-]*:`)

func checkPaths(paths []string) error {
	if len(paths) > maxSharedPaths {
		return refusal.Invalid("shared_disks has %d paths, and may have %d", len(paths), maxSharedPaths)
	}
	var errs []error
	for _, p := range paths {
		if !path.IsAbs(p) && !kindOfDisk.MatchString(p) {
			errs = append(errs, refusal.Invalid("shared_disks: %.200q is neither an absolute path nor KIND:NAME, like drbd:r0", p))
		}
	}
	return errors.Join(errs...)
}
