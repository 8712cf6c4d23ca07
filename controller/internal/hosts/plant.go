package hosts

import (
	"context"
	"fmt"
	"net"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/decide/power"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// BMCs work the hosts' power.
type BMCs interface {
	Has(host string) bool
	// Switch returns nil only once the host is known to be on, or off.
	Switch(ctx context.Context, host string, on bool) error
	IsOn(ctx context.Context, host string) (bool, error)
}

// NoBMCs are those of a controller that has none.
type NoBMCs struct{}

// Has implements BMCs.
func (NoBMCs) Has(string) bool { return false }

// Switch implements BMCs.
func (NoBMCs) Switch(_ context.Context, host string, _ bool) error {
	return fmt.Errorf("%v", reason.NoBMC.With(host))
}

// IsOn implements BMCs.
func (n NoBMCs) IsOn(ctx context.Context, host string) (bool, error) {
	return false, n.Switch(ctx, host, true)
}

// Plant is what a leader knows of the machines beyond its picture.
type Plant struct {
	BMCs
	Controllers func() []consensus.Member
}

// whyNeverOff says why not even an operator may put a host in standby.
func (plant Plant) whyNeverOff(p *picture.Picture, host *picture.Host) *reason.Reason {
	for _, member := range plant.Controllers() {
		if member.Name == host.Name || sameMachine(member.Address, host.Report.GetAddress()) {
			return reason.HasController.With(member.Name)
		}
	}
	if enum.InCycle(host.Record.GetTurn().GetStep()) {
		return reason.InCycle.With()
	}
	// Waking a host must start nothing: the guest may run elsewhere by then, or be meant to stay stopped.
	for _, file := range ties.BootOf(host).GetAutostarts() {
		if !file.Aside {
			return reason.StartsGuest.With(file.Name)
		}
	}
	for _, record := range p.Records(func(r *pb.VMRecord) bool { return r.Wish.GetAutostart() && r.Host == "" && r.Home == host.Name }) {
		return reason.StartsGuest.With(record.Name)
	}
	return whyDependedOn(p, host)
}

// whyDependedOn says what other machines or domains would lose if a host went off.
func whyDependedOn(p *picture.Picture, host *picture.Host) *reason.Reason {
	facts := host.Report.GetFacts()
	switch share, client := p.ShareServedBy(host); {
	case len(facts.GetServedStorage()) > 0:
		return reason.ServesStorage.With(reason.Names(facts.ServedStorage))
	case share != "":
		// This finds a server of a kind that its own agent does not recognise.
		return reason.ServesShare.With(share, client)
	case len(facts.GetDriverDomains()) > 0:
		return reason.HasDriverDomain.With(reason.Names(facts.DriverDomains))
	}
	return nil
}

func sameMachine(a, b string) bool {
	hostA, _, _ := net.SplitHostPort(a)
	hostB, _, _ := net.SplitHostPort(b)
	return hostA != "" && hostA == hostB && !net.ParseIP(hostA).IsLoopback()
}

// WhyStaysOn says why vcsched would not put a host in standby by itself, whatever the load.
// Advice needs no BMC.
func (plant Plant) WhyStaysOn(p *picture.Picture, host *picture.Host) *reason.Reason {
	acts := p.Settings.GetPower() != pb.Power_POWER_ADVISE
	switch {
	case !host.MayRest():
		return reason.NotOptedIn.With(host.Name)
	case host.State() != pb.HostState_HOST_STATE_UP:
		return reason.NotUp.With(reason.State(host.State()))
	case !host.Current:
		return reason.TargetSilent.With(host.Name)
	}
	switch why := plant.whyNeverOff(p, host); {
	case why != nil:
		return why
	case acts && !plant.Has(host.Name):
		return reason.NoBMC.With(host.Name)
	case acts && host.Power().GetBootTime() == nil:
		return reason.WakeUnproven.With(host.Name)
	case len(power.Recent(planning.Rests(host), p.Now)) >= power.RestsADay:
		return reason.RestedEnough.With(power.RestsADay)
	}
	return nil
}

// Wake wakes the hosts of a plan, or keeps them on. What an operator has switched off stays off.
func Wake(e *edit.Editor, plan *planning.PowerPlan) {
	p := e.Picture()
	for _, wake := range plan.Wake {
		switch state := p.Host(wake.Host).Power(); {
		case state.GetByOperator():
		case state.GetStep() == off:
			beginWaking(e, wake.Host, wake.Why)
		case state.GetStep() == emptying:
			stayOn(e, wake.Host, reason.Because.With(reason.NeededAfterAll.With(), wake.Why))
		}
	}
}

// Rest commits the moves of a plan and begins to empty its hosts, unless it is outdated.
func (plant Plant) Rest(e *edit.Editor, plan *planning.PowerPlan) error {
	p := e.Picture()
	if planning.WhyNoRest(p) != nil || p.Moving() || len(p.Waiting()) > 0 {
		return edit.ErrOutdated
	}
	for _, name := range plan.Rest {
		if plant.WhyStaysOn(p, p.Host(name)) != nil || len(p.On(name)) != plan.Leaving(name) {
			return edit.ErrOutdated
		}
		beginEmptying(e, p.Host(name), reason.Spare.With(p.Settings.StandbyAfter.AsDuration()), false)
	}
	if len(plan.Moves) == 0 {
		return nil
	}
	if _, err := migration.Commit(e, e.Picture(), migration.Request{Moves: plan.Moves}); err != nil {
		return fmt.Errorf("%w: %w", edit.ErrOutdated, err)
	}
	return nil
}

// SwitchOff drains a host for an operator, and has it switched off. It stays off until they ask for it.
func (plant Plant) SwitchOff(e *edit.Editor, host *picture.Host) error {
	why := reason.Asked.With(e.Actor)
	if host.Power().GetStep() != awake {
		if host.Power().Step == waking || host.Power().Step == booting {
			return refusal.Conflict("%s is being woken; try again once it is up", host.Name)
		}
		state := Power(e, host.Name)
		state.ByOperator, state.Reason = true, why.String()
		e.Record("power.hold", host.Name, "once off, it stays off until an operator wakes it")
		return nil
	}
	switch never := plant.whyNeverOff(e.Picture(), host); {
	case !plant.Has(host.Name):
		return refusal.Conflict("%v", reason.NoBMC.With(host.Name))
	case host.Down():
		return refusal.Conflict("%s is fenced already", host.Name)
	case host.Stale:
		return refusal.Conflict("%s is silent, and may still run VMs; switch it off yourself, and run 'vcsched host confirm-down'", host.Name)
	case never != nil:
		return refusal.Conflict("%s must stay on: %v", host.Name, never)
	}
	if host.Record.GetReturning() {
		e.Warn(reason.ReturnOff.With(host.Name))
	}
	beginEmptying(e, host, why, true)
	migration.Close(e, host.Name)
	return nil
}

// SwitchOn wakes a host for an operator, or keeps it on. It reports false for a host that has nothing to do with standby now.
func SwitchOn(e *edit.Editor, host *picture.Host) (handled bool, err error) {
	switch why := reason.Asked.With(e.Actor); host.Power().GetStep() {
	case awake:
		if host.Power().GetFailure() != "" {
			Power(e, host.Name).Failure = ""
		}
		return false, nil
	case emptying:
		stayOn(e, host.Name, why)
	case stopping:
		return true, refusal.Conflict("%v", reason.AwaitsBMC.With(host.Name))
	case off:
		beginWaking(e, host.Name, why)
		state := Power(e, host.Name)
		state.ByOperator, state.Failure = false, ""
	default:
	}
	return true, nil
}
