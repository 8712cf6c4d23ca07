package hosts

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/power"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// The steps of a host on its way to standby and back.
const (
	awake    = pb.PowerStep_POWER_STEP_UNSPECIFIED
	emptying = pb.PowerStep_POWER_STEP_EMPTYING
	stopping = pb.PowerStep_POWER_STEP_STOPPING
	off      = pb.PowerStep_POWER_STEP_OFF
	waking   = pb.PowerStep_POWER_STEP_WAKING
	booting  = pb.PowerStep_POWER_STEP_BOOTING
)

const (
	// lateSwitch is how long a host takes no VM after an order to shut it down has failed, since it may yet be obeyed.
	lateSwitch = 2 * time.Minute
	// longestShutdown is how long dom0 has to shut down before that is an alert.
	longestShutdown = 10 * time.Minute
	// A host has twice its boot time to wake, and this much more.
	bootSlack = 5 * time.Minute
	// longestEmptying ends a drain for standby that nobody has asked for.
	longestEmptying = 2 * time.Hour
)

// Power returns a host's part in standby, to be changed.
func Power(e *edit.Editor, name string) *pb.HostPower {
	record := e.Host(name)
	record.Power = cmp.Or(record.Power, &pb.HostPower{})
	return record.Power
}

func enterStep(e *edit.Editor, name string, step pb.PowerStep) *pb.HostPower {
	state := Power(e, name)
	state.StandbyTime = durationpb.New(e.Picture().StandbyTime(state))
	state.Step, state.Since, state.Shutdown = step, durationpb.New(e.Now), 0
	return state
}

// beginEmptying drains a host that is on, so that it is then switched off.
func beginEmptying(e *edit.Editor, host *picture.Host, why *reason.Reason, byOperator bool) {
	beginDrain(e, host)
	state := enterStep(e, host.Name, emptying)
	state.ByOperator, state.Reason, state.Failure = byOperator, why.String(), ""
	if !byOperator {
		state.Rests = nil
		for _, at := range append(power.Recent(planning.Rests(host), e.Now), e.Now) {
			state.Rests = append(state.Rests, durationpb.New(at))
		}
	}
	e.Record("power.empty", host.Name, "it is to be emptied and switched off: "+why.String())
}

// endStandby leaves a host to its intent again.
func endStandby(e *edit.Editor, name string) *pb.HostPower {
	state := enterStep(e, name, awake)
	state.ByOperator, state.Reason, state.Facts = false, "", nil
	endDrain(e, name)
	return Power(e, name)
}

// stayOn calls off a host's way to standby.
func stayOn(e *edit.Editor, name string, why *reason.Reason) {
	endStandby(e, name)
	Power(e, name).Reason = why.String()
	e.Record("power.stay", name, "it stays on: "+why.String())
}

// AdvancePower takes each host a step further towards standby or back, where that needs no BMC.
func (m *Maintainer) AdvancePower(e *edit.Editor, stuck planning.Stuck, plant Plant) {
	p := e.Picture()
	for _, host := range p.Hosts {
		state := host.Power()
		switch age := p.Now - state.GetSince().AsDuration(); state.GetStep() {
		case emptying:
			if why := cmp.Or(plant.whyNeverOff(p, host), whyCalledOff(p, host), m.whyNotEmptied(p, host, stuck)); why != nil {
				stayOn(e, host.Name, why)
			} else if p.Empty(host) {
				state = enterStep(e, host.Name, stopping)
				state.Incarnation, state.Facts, state.Cpu, state.Memory = host.Report.Incarnation, host.Report.Facts, host.Report.Load.Cpu, host.Capacity()
			}
		case stopping:
			followShutdown(e, host, age)
		case booting:
			if patience := 2*planning.BootTime(host) + bootSlack; age > patience {
				FailWaking(e, host.Name, reason.NoReportWithin.With(patience.Round(time.Second)))
			}
		default:
		}
	}
}

// OrderShutdown has the agent of a host whose BMC answers shut it down, if it is still empty and nothing has come to depend on it.
func (plant Plant) OrderShutdown(e *edit.Editor, name string) {
	p := e.Picture()
	host := p.Host(name)
	// No order has been given yet, so the host can be opened at once.
	switch why := cmp.Or(plant.whyNeverOff(p, host), whyCalledOff(p, host)); {
	case why != nil:
		stayOn(e, name, why)
	case p.Empty(host):
		state := Power(e, name)
		state.Shutdown, state.Incarnation = e.NextID(), host.Report.Incarnation
		e.Record("power.shutdown", name, "its agent is to shut it down")
	case host.Current:
		stayOn(e, name, reason.GuestAppeared.With())
	}
}

// ShutdownOrder returns the id of the order that a host's directive carries, or 0. It is for one run
// of the agent, so that a host which has booted again does not shut down again.
func ShutdownOrder(host *picture.Host) uint64 {
	if host.Report.GetIncarnation() != host.Power().GetIncarnation() {
		return 0
	}
	return host.Power().GetShutdown()
}

// followShutdown ends a shutdown that does not lead to a host that is off. It never cuts the power instead.
func followShutdown(e *edit.Editor, host *picture.Host, age time.Duration) {
	state, status := host.Power(), host.Report.GetProgress().GetShutdown()
	ordered := state.Shutdown != 0
	switch answered := ordered && status.GetId() == state.Shutdown; {
	case state.Failure != "":
		// The host may be going down after all, so it must report for a while before it gets guests.
		if age-host.Age > lateSwitch && host.Current && !host.SaidGoodbye() {
			stayOn(e, host.Name, reason.Failed.With(state.Failure))
		}
	case answered && status.Refusal != "":
		stayOn(e, host.Name, reason.Failed.With(fmt.Sprintf("%.500s", status.Refusal)))
	case answered:
		FailStopping(e, host.Name, fmt.Sprintf("%.500s", status.Error))
	case ordered && host.Current && host.Report.Incarnation != state.Incarnation:
		FailStopping(e, host.Name, reason.CameBack.With())
	case age > longestShutdown:
		FailStopping(e, host.Name, reason.StillOn.With(longestShutdown))
	}
}

// whyCalledOff says why a drain for standby that no operator has asked for should end.
func whyCalledOff(p *picture.Picture, host *picture.Host) *reason.Reason {
	state := host.Power()
	switch {
	case state.ByOperator:
		return nil
	case !host.MayRest():
		return reason.OptedOut.With()
	case len(p.Waiting()) > 0 || slices.ContainsFunc(p.Hosts, func(h *picture.Host) bool { return h.Report != nil && h.Stale && !h.Down() && !h.ShuttingDown() }):
		return reason.HostsInTrouble.With()
	case p.Now-state.Since.AsDuration() > longestEmptying:
		return reason.TimedOut.With(longestEmptying, reason.NotSeenEmpty.With())
	}
	return planning.WhyNoRest(p)
}

func (m *Maintainer) whyNotEmptied(p *picture.Picture, host *picture.Host, stuck planning.Stuck) *reason.Reason {
	if vms := p.On(host.Name); len(vms) > 0 {
		if stayed, _ := m.hopeless(p, host.Name, vms, stuck); len(stayed) > 0 {
			return reason.NotEmptied.With(strings.Join(stayed, "; "))
		}
	}
	return nil
}

// SwitchedOff takes the BMC's word that a host is off. Like a fence, it outdates every earlier report.
func SwitchedOff(e *edit.Editor, name string) {
	enterStep(e, name, off).Failure = ""
	e.Host(name).FencedRevision = e.State.Revision + 1
	e.Record("power.standby", name, "it is switched off")
}

// FailStopping notes that a host could not be switched off. It stays closed for a while yet.
func FailStopping(e *edit.Editor, name string, cause any) {
	enterStep(e, name, stopping)
	fail(e, name, reason.NotSwitchedOff.With(cause))
}

func beginWaking(e *edit.Editor, name string, why *reason.Reason) {
	enterStep(e, name, waking).Reason = why.String()
	e.Record("power.wake", name, "switching it on: "+why.String())
}

// SwitchedOn takes the BMC's word that a host is on. Its boot time runs from the order.
func SwitchedOn(e *edit.Editor, name string) { Power(e, name).Step = booting }

// FailWaking leaves a host in standby, so that the next is tried.
func FailWaking(e *edit.Editor, name string, cause any) {
	enterStep(e, name, off)
	fail(e, name, reason.NotWoken.With(cause))
}

// fail raises an alert, and withdraws the proof that the host can be woken.
func fail(e *edit.Editor, name string, why *reason.Reason) {
	state := Power(e, name)
	state.Failure, state.BootTime = why.String(), nil
	e.Record("power.failed", name, why.String())
}

// woken takes back a host in standby that reports. Only one that came when its BMC was told has shown that waking works.
func woken(e *edit.Editor, host *picture.Host) {
	before := host.Power()
	state := endStandby(e, host.Name)
	switch took := e.Now - before.Since.AsDuration(); {
	case host.Report.Incarnation == before.Incarnation:
		fail(e, host.Name, reason.NeverOff.With())
	case before.Step == booting:
		// A slow boot counts at once, and a quick one by half.
		state.Failure, state.BootTime = "", durationpb.New(max(took, (took+before.BootTime.AsDuration())/2))
		e.Record("power.awake", host.Name, "it reports, "+units.FormatDuration(took.Round(time.Second))+" after it was switched on")
	default:
		state.Failure = ""
		e.Record("power.awake", host.Name, "it reports again")
	}
}
