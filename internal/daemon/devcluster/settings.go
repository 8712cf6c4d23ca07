package devcluster

import (
	"math"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// settings make a cluster act within seconds, and keep to the problem's limits.
func (c Config) settings() *pb.Settings {
	settings := &pb.Settings{
		Mode:          pb.Mode_MODE_FULL.Enum(),
		MoveLibvirt:   new(true),
		MoveDrbd:      new(true),
		Budget:        new(int64(-1)),
		RoundInterval: durationpb.New(max(2*time.Second, c.Agent.ReportInterval)),
		Smoothing:     durationpb.New(2 * time.Second),
		HoldTime:      durationpb.New(time.Second),
		Cooldown:      durationpb.New(4 * time.Second),
		StaleAfter:    durationpb.New(max(5*time.Second, 5*c.Agent.ReportInterval)),
	}
	if budget := c.Problem.Budget; budget != nil {
		settings.Budget = new(int64(*budget))
	}
	if spare := c.Problem.SpareHosts; spare > 0 {
		settings.NPlusOne, settings.SpareHosts = new(true), new(uint32(spare))
	}
	if c.Problem.SpareByZone {
		settings.NPlusOneZones = new(true)
	}
	if c.Problem.Sharing == sched.SharingEqual {
		settings.Sharing = pb.Sharing_SHARING_EQUAL.Enum()
	}
	if c.BudgetWindow > 0 {
		settings.BudgetWindow = durationpb.New(c.BudgetWindow)
	}
	if c.Problem.MinGain > 0 {
		settings.MinGain = &c.Problem.MinGain
	}
	if moves := c.Problem.MaxMoves; moves != nil && *moves == 0 {
		settings.Budget = new(int64(0))
	} else if moves != nil {
		settings.MaxMovesPerRound = new(uint32(min(*moves, math.MaxInt32)))
	}
	// proto.Merge would mix the seconds of one duration with the nanoseconds of another.
	c.Settings.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		settings.ProtoReflect().Set(field, value)
		return true
	})
	return settings
}
