package view

import (
	"cmp"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func (v View) sumStandby(overview *pb.Overview) {
	overview.PowerAdvice = v.Findings.PowerAdvice
	for _, host := range v.Hosts {
		overview.HostHoursSaved += v.StandbyTime(host.Power()).Hours()
		if host.Standby() {
			overview.StandbyHosts++
		}
	}
}

// standby is nil for a host that has never had to do with it.
func (v View) standby(host *picture.Host) *pb.Standby {
	state := host.Power()
	if state == nil && !host.MayRest() {
		return nil
	}
	state = cmp.Or(state, &pb.HostPower{})
	shown := &pb.Standby{
		OptedIn: host.MayRest(), Step: state.Step, Reason: state.Reason, ByOperator: state.ByOperator,
		BootTime: state.BootTime, Failure: state.Failure, Total: durationpb.New(v.StandbyTime(state)),
	}
	if state.Step == pb.PowerStep_POWER_STEP_UNSPECIFIED && v.Findings.Plant != nil {
		shown.StaysOn = cmp.Or(v.Findings.Plant.WhyStaysOn(v.Picture, host), v.whyOneStays(host)).String()
	}
	return shown
}

func (v View) whyOneStays(host *picture.Host) *reason.Reason {
	for _, vm := range v.On(host.Name) {
		if why := model.WhyHeld(v.Picture, vm); why != nil && !why.Is(reason.Cooling) {
			return reason.Stays.With(vm.Name, why)
		}
	}
	return nil
}
