package hosts

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

var stateEvents = map[pb.HostState]struct{ kind, message string }{
	pb.HostState_HOST_STATE_UP:       {"host.uncordon", "it takes VMs again"},
	pb.HostState_HOST_STATE_CORDONED: {"host.cordon", "it takes no more VMs"},
	pb.HostState_HOST_STATE_DRAINING: {"host.drain", "its VMs are to leave"},
}

// SetState cordons, drains or uncordons a host, and with the last may begin its return.
func SetState(e *edit.Editor, host *picture.Host, request *pb.SetHostStateRequest) error {
	event, known := stateEvents[request.State]
	opens, draining := request.State == pb.HostState_HOST_STATE_UP, request.State == pb.HostState_HOST_STATE_DRAINING
	// To uncordon a host again does not end its return.
	returning := request.ReturnVms && len(host.Record.GetAway()) > 0 || opens && host.Record.GetReturning()
	ignoreBudget := request.IgnoreBudget && (draining || returning) || returning && !request.ReturnVms && host.Record.Intent.IgnoreBudget
	turn := host.Record.GetTurn()
	inTurn := host.Record.GetClosedByCycle() && enum.InCycle(turn.GetStep())
	switch {
	case !known:
		return refusal.Invalid("a host can be set up, cordoned or draining; 'vcsched host confirm-down' marks one down")
	case request.ReturnVms && !opens:
		return refusal.Invalid("VMs return only to a host that is set up")
	case host.Standby():
		return refusal.Conflict("%s is in standby; 'vcsched host power %[1]s on' wakes it", host.Name)
	case host.Power().GetStep() == stopping:
		return refusal.Conflict("%v", reason.AwaitsBMC.With(host.Name))
	case host.Power().GetStep() == emptying && (opens || !host.Power().ByOperator):
		stayOn(e, host.Name, reason.StateChanged.With(reason.State(request.State)))
		e.Warn(reason.StandbyOff.With(host.Name))
		return SetState(e, e.Picture().Host(host.Name), request)
	case host.Down():
		return refusal.Conflict("%s is fenced; it comes back by itself when its agent reports", host.Name)
	case opens && inTurn && (turn.Step == pb.Step_STEP_DRAINING || turn.Step == pb.Step_STEP_SERVICING && !turn.Options.GetManual()):
		// VMs that came now would be there when the maintenance command reboots the host.
		return refusal.Conflict("a cycle is %s %s; 'vcsched host cycle --stop' ends it", enum.Word(turn.Step), host.Name)
	case host.Intent() == request.State && !host.Record.GetClosedByCycle() &&
		host.Record.GetIntent().GetIgnoreBudget() == ignoreBudget && host.Record.GetReturning() == returning:
		return nil
	}
	if draining {
		noteAway(e, host)
		beginDrain(e, host)
	}
	// A cordon or a drain lets a cycle's turn go on. An uncordon is the operator's word that the work is over.
	record := e.Host(host.Name)
	record.Intent.State, record.Intent.IgnoreBudget, record.ClosedByCycle = request.State, ignoreBudget, inTurn && !opens
	record.Returning, record.Stayed = returning, nil
	warnOfUndoing(e, host)
	if host.Draining() {
		endDrain(e, host.Name)
	}
	if !opens {
		migration.Close(e, host.Name)
	}
	if request.ReturnVms && returning {
		event.message += ", and its own are to return"
	}
	e.Record(event.kind, host.Name, event.message)
	return nil
}

// warnOfUndoing says what a host's new intent ends of the earlier one.
func warnOfUndoing(e *edit.Editor, was *picture.Host) {
	p := e.Picture()
	is := p.Host(was.Name)
	if left := len(p.On(is.Name)); was.Draining() && !is.Draining() && left > 0 {
		e.Warn(reason.DrainOff.With(is.Name, units.Count(left, "VM")))
	}
	if was.Record.GetReturning() && !is.Record.Returning {
		e.Warn(reason.ReturnOff.With(is.Name))
	}
	if goesOn := was.Draining() && is.Draining() || was.Record.GetReturning() && is.Record.Returning; goesOn && was.IgnoresBudget() && !is.IgnoresBudget() {
		e.Warn(reason.KeepsBudget.With(is.Name))
	}
	if step := is.Record.Turn.GetStep(); enum.InCycle(step) && step != pb.Step_STEP_RETURNING {
		warnIfKeptClosed(e, is)
	}
}

// SendElsewhere ends the claim of a cycle or a return on a VM that an operator moves to another host than its home.
func SendElsewhere(e *edit.Editor, move *pb.Move) {
	for _, host := range e.Picture().Hosts {
		claims := host.Record.GetReturning() || host.Record.GetClosedByCycle()
		if claims && host.Name != move.Target && slices.Contains(host.Record.Away, move.VmUuid) {
			record := e.Host(host.Name)
			record.Away = slices.DeleteFunc(record.Away, func(uuid string) bool { return uuid == move.VmUuid })
			e.Warn(reason.NoLongerHome.With(move.VmName, host.Name))
		}
	}
}

// beginDrain starts the count of a drain, unless the host is draining already.
func beginDrain(e *edit.Editor, host *picture.Host) {
	if record := e.Host(host.Name); !host.Draining() {
		record.Drained, record.DrainTotal, record.Returning, record.Stayed = false, uint32(len(e.Picture().On(host.Name))), false, nil
	}
}

// endDrain drops what is left of a host's drain, unless something else still wants it empty.
func endDrain(e *edit.Editor, name string) {
	if !e.Picture().Host(name).Draining() {
		record := e.Host(name)
		record.Drained, record.DrainTotal = false, 0
		migration.DropQueued(e, reason.DrainEnded.With(), func(m *pb.Migration) bool { return m.Source == name })
	}
}

// noteAway makes a host the home of its VMs, but for those that are only here while their own is closed.
func noteAway(e *edit.Editor, host *picture.Host) {
	p, record := e.Picture(), e.Host(host.Name)
	pending := func(h *picture.Host) bool { return h.State() != pb.HostState_HOST_STATE_UP || h.Record.GetReturning() }
	if !pending(host) {
		record.Away = nil
	}
	here := map[string]bool{}
	for _, vm := range p.On(record.Name) {
		// One that has been sent elsewhere must not be brought back.
		if vm.Destination() == host.Name {
			here[vm.UUID] = true
		}
	}
	for _, other := range p.Hosts {
		claims := slices.ContainsFunc(other.Record.GetAway(), func(uuid string) bool { return here[uuid] })
		switch {
		case other.Name == record.Name || !claims:
		case pending(other):
			maps.DeleteFunc(here, func(uuid string, _ bool) bool { return slices.Contains(other.Record.Away, uuid) })
		default:
			former := e.Host(other.Name)
			former.Away = slices.DeleteFunc(former.Away, func(uuid string) bool { return here[uuid] })
		}
	}
	for _, uuid := range record.Away {
		here[uuid] = here[uuid] || p.VM(uuid) != nil
	}
	maps.DeleteFunc(here, func(_ string, exists bool) bool { return !exists })
	record.Away = slices.Sorted(maps.Keys(here))
}

// Maintainer carries returns, cycles and standby on. The zero value is ready.
type Maintainer struct {
	// blockedSince holds, by host, since when none of the VMs that it waits for has been able to move.
	blockedSince map[string]time.Duration
}

// settleTime is how long VMs must have been unable to move for that to be believed.
func settleTime(p *picture.Picture) time.Duration { return 2 * p.Settings.StaleAfter.AsDuration() }

// hopeless returns why each of some VMs stays, once that has been so for a while and only an
// operator could change it. Otherwise it returns what they wait for, if anything.
func (m *Maintainer) hopeless(p *picture.Picture, host string, vms []*picture.VM, stuck planning.Stuck) (stayed []string, waits *reason.Reason) {
	since, wasBlocked := m.blockedSince[host]
	delete(m.blockedSince, host)
	for _, vm := range vms {
		why := stuck.WhyStays(p, vm)
		if why == nil {
			return nil, nil
		}
		if why.Is(reason.StopsInstead) {
			waits = cmp.Or(waits, reason.Because.With(vm.Name, why))
			continue
		}
		waits = reason.Stays.With(vm.Name, why)
		if why.Is(reason.BudgetSpent, reason.Paused, reason.Unsettled) {
			return nil, waits
		}
		stayed = append(stayed, vm.Name+": "+why.String())
	}
	if !wasBlocked || len(stayed) == 0 {
		since = p.Now
	}
	if p.Now-since >= settleTime(p) {
		return stayed, waits
	}
	if m.blockedSince == nil {
		m.blockedSince = map[string]time.Duration{}
	}
	m.blockedSince[host] = since
	return nil, waits
}

// EndReturns ends each return whose VMs are home, or cannot come.
func (m *Maintainer) EndReturns(e *edit.Editor, stuck planning.Stuck) {
	p := e.Picture()
	for _, host := range p.Hosts {
		if !host.Record.GetReturning() {
			continue
		}
		away := p.Away(host)
		var stayed []string
		if len(away) > 0 {
			stayed, _ = m.hopeless(p, host.Name, away, stuck)
		}
		if len(stayed) < len(away) {
			continue
		}
		record := e.Host(host.Name)
		record.Returning, record.Intent.IgnoreBudget, record.Away, record.Stayed = false, false, nil, stayed
		for _, vm := range away {
			record.Away = append(record.Away, vm.UUID)
		}
		if len(stayed) == 0 {
			e.Record("host.home", host.Name, "its VMs are back")
		} else {
			e.Record("host.home_failed", host.Name, reason.NotHome.With(strings.Join(stayed, "; ")).String())
		}
	}
}
