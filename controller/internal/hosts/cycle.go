package hosts

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	usualTimeout   = 30 * time.Minute
	longestTimeout = 31 * 24 * time.Hour
)

// Quorum is what a cycle needs to know of the controllers. One that has a host's name is taken to run on that host.
type Quorum interface {
	Members() []consensus.Member
	Reachable(name string) bool
}

// whyNoQuorum says that the controllers could not do without a host, counting those that answer or all.
func whyNoQuorum(quorum Quorum, host string, answers func(string) bool) *reason.Reason {
	members := quorum.Members()
	if !slices.ContainsFunc(members, func(member consensus.Member) bool { return member.Name == host }) {
		return nil
	}
	rest := 0
	for _, member := range members {
		if member.Name != host && answers(member.Name) {
			rest++
		}
	}
	if 2*rest > len(members) {
		return nil
	}
	return reason.AwaitsQuorum.With(host, rest, len(members))
}

// Turns lists the hosts of the last cycle, in their order.
func Turns(state *pb.State) []*pb.HostRecord {
	var records []*pb.HostRecord
	for _, record := range state.Hosts {
		if record.Turn != nil {
			records = append(records, record)
		}
	}
	slices.SortFunc(records, func(a, b *pb.HostRecord) int { return cmp.Compare(a.Turn.Position, b.Turn.Position) })
	return records
}

// AtTurn returns the host whose turn it is, or nil if no cycle runs.
func AtTurn(state *pb.State) *pb.HostRecord {
	for _, record := range Turns(state) {
		if enum.InCycle(record.Turn.Step) {
			return record
		}
	}
	return nil
}

// StartCycle gives each named host a turn.
func StartCycle(e *edit.Editor, names []string, options *pb.CycleOptions, quorum Quorum) error {
	p := e.Picture()
	if record := AtTurn(e.State); record != nil {
		return refusal.Conflict("a cycle is at %s; 'vcsched host cycle' follows it, and --stop ends it", record.Name)
	}
	if timeout := options.Timeout.AsDuration(); options.Timeout != nil && (timeout < time.Second || timeout > longestTimeout) {
		return refusal.Invalid("the timeout is %v, and must be from 1s to 31 days", units.FormatDuration(timeout))
	}
	if len(names) == 0 {
		return refusal.Invalid("a cycle names at least one host")
	}
	for _, record := range Turns(e.State) {
		e.Host(record.Name).Turn = nil
	}
	id := e.NextID()
	for position, name := range names {
		host, err := p.FindHost(name)
		if err != nil {
			return err
		}
		switch why := whyNoQuorum(quorum, name, func(string) bool { return true }); {
		case e.State.Hosts[name].GetTurn() != nil:
			return refusal.Invalid("%s is named twice", name)
		case host.Power().GetStep() != awake:
			return refusal.Conflict("%s is in standby or on its way there; run 'vcsched host power %[1]s on' first", name)
		case host.Stale || host.Down():
			return refusal.Conflict("%v", reason.TargetSilent.With(name))
		case why != nil && !options.IgnoreQuorum:
			return refusal.Conflict("%v; add controllers, or use --ignore-quorum and let the cycle rest while %s is away", why, name)
		}
		e.Host(name).Turn = &pb.Turn{Cycle: id, Position: uint32(position), Options: options, Step: pb.Step_STEP_WAITING, Since: durationpb.New(e.Now)}
		warnIfKeptClosed(e, host)
	}
	e.Record("cycle.start", "", "of "+strings.Join(names, ", "))
	return nil
}

// warnIfKeptClosed says that a host's turn will not bring its VMs home.
func warnIfKeptClosed(e *edit.Editor, host *picture.Host) {
	if host.Intent() != pb.HostState_HOST_STATE_UP {
		e.Warn(reason.StaysAway.With(host.Name, reason.State(host.Intent())))
	}
}

// Pending lists the turns that have been asked for and are not over: those of the hosts that drain, and then the rest of the cycle.
func Pending(p *picture.Picture) (turns []planning.Turn) {
	for _, host := range p.Hosts {
		if host.Draining() && host.Current && len(p.On(host.Name)) > 0 && !enum.InCycle(host.Record.GetTurn().GetStep()) {
			turns = append(turns, planning.Turn{Host: host.Name, IgnoreBudget: host.IgnoresBudget()})
		}
	}
	for _, record := range Turns(p.State) {
		if turn := record.Turn; enum.InCycle(turn.Step) && turn.Step != pb.Step_STEP_RETURNING {
			turns = append(turns, planning.Turn{Host: record.Name, IgnoreBudget: turn.Options.GetIgnoreBudget(), Cycles: true})
		}
	}
	return turns
}

// ContinueCycle takes the operator's word that the drained host has been serviced, and that no reboot is still due.
func ContinueCycle(e *edit.Editor) error {
	switch record := AtTurn(e.State); {
	case record == nil:
		return refusal.Conflict("no cycle is running")
	case record.Turn.Step == pb.Step_STEP_COMING_BACK && rebootDue(record.Turn):
		enter(e, record.Name, pb.Step_STEP_COMING_BACK).Continued = true
		e.Record("cycle.continue", record.Name, "no reboot is due")
		return nil
	case record.Turn.Step != pb.Step_STEP_SERVICING || !record.Turn.Options.GetManual():
		return refusal.Conflict("the cycle is at %s, and does not wait for an operator; 'vcsched host cycle' follows it", record.Name)
	default:
		Serviced(e, record.Name)
		return nil
	}
}

// Serviced notes that the work on a host is over.
func Serviced(e *edit.Editor, name string) {
	enter(e, name, pb.Step_STEP_COMING_BACK)
	e.Record("cycle.serviced", name, "waiting for it to be back")
}

// FailCycle ends the cycle at the host whose turn it is, which is left as it is.
func FailCycle(e *edit.Editor, why *reason.Reason) error {
	record := AtTurn(e.State)
	if record == nil {
		return refusal.Conflict("no cycle is running")
	}
	enter(e, record.Name, pb.Step_STEP_FAILED).Error = why.String()
	for next := AtTurn(e.State); next != nil; next = AtTurn(e.State) {
		enter(e, next.Name, pb.Step_STEP_SKIPPED)
	}
	e.Record("cycle.failed", record.Name, why.String())
	if record.ClosedByCycle {
		e.Warn(reason.StaysClosed.With(record.Name))
	}
	return nil
}

func enter(e *edit.Editor, name string, step pb.Step) *pb.Turn {
	turn := e.Host(name).Turn
	turn.Step, turn.Since = step, durationpb.New(e.Now)
	return turn
}

// AdvanceCycle takes the host whose turn it is a step further, or returns what it waits for.
func (m *Maintainer) AdvanceCycle(e *edit.Editor, stuck planning.Stuck, quorum Quorum) (waits *reason.Reason) {
	record := AtTurn(e.State)
	if record == nil {
		return nil
	}
	p := e.Picture()
	t := turn{record.Turn, e, p, p.Host(record.Name), quorum}
	var failure *reason.Reason
	switch t.Step {
	case pb.Step_STEP_WAITING:
		waits, failure = t.begin()
	case pb.Step_STEP_DRAINING:
		waits, failure = t.drain(m, stuck)
	case pb.Step_STEP_SERVICING:
		waits = t.service()
	case pb.Step_STEP_COMING_BACK:
		waits, failure = t.comeBack()
	default:
		waits, failure = t.end(stuck)
	}
	if failure != nil {
		// A cycle is running, so this cannot fail.
		_ = FailCycle(e, failure)
	}
	return waits
}

// turn is one host's turn under an edit. Its steps return what it waits for, or why it has failed.
type turn struct {
	*pb.Turn
	e      *edit.Editor
	p      *picture.Picture
	host   *picture.Host
	quorum Quorum
}

func (t turn) age() time.Duration { return t.p.Now - t.Since.AsDuration() }

// await waits for something until the timeout.
func (t turn) await(what *reason.Reason) (waits, failure *reason.Reason) {
	return what, WhyTimedOut(t.p.Now, t.Turn, what)
}

// WhyTimedOut says that a turn has waited too long for something in its present step.
func WhyTimedOut(now time.Duration, turn *pb.Turn, what *reason.Reason) *reason.Reason {
	if timeout := cmp.Or(turn.Options.GetTimeout().AsDuration(), usualTimeout); now-turn.Since.AsDuration() > timeout {
		return reason.TimedOut.With(timeout, what)
	}
	return nil
}

func (t turn) whyIndispensable() *reason.Reason {
	if t.Options.GetIgnoreQuorum() {
		return nil
	}
	return whyNoQuorum(t.quorum, t.host.Name, t.quorum.Reachable)
}

func (t turn) begin() (waits, failure *reason.Reason) {
	if !t.host.Current || t.host.Down() {
		return t.await(reason.TargetSilent.With(t.host.Name))
	}
	if why := t.whyIndispensable(); why != nil {
		return t.await(why)
	}
	noteAway(t.e, t.host)
	beginDrain(t.e, t.host)
	t.e.Host(t.host.Name).ClosedByCycle = true
	enter(t.e, t.host.Name, pb.Step_STEP_DRAINING)
	t.e.Record("host.drain", t.host.Name, "its VMs are to leave for its turn")
	return nil, nil
}

func (t turn) drain(m *Maintainer, stuck planning.Stuck) (waits, failure *reason.Reason) {
	name := t.host.Name
	switch vms := t.p.On(name); {
	case !t.host.Draining():
		return nil, reason.StateChanged.With(reason.State(t.host.State()))
	case len(vms) > 0:
		stayed, waits := m.hopeless(t.p, name, vms, stuck)
		if len(stayed) > 0 {
			return nil, reason.NotEmptied.With(strings.Join(stayed, "; "))
		}
		return waits, nil
	case slices.ContainsFunc(t.p.Active, func(m *pb.Migration) bool { return m.Source == name || m.Target == name }):
		return nil, nil
	case !t.p.Empty(t.host):
		return t.await(reason.NotSeenEmpty.With())
	}
	if why := t.whyIndispensable(); why != nil {
		return t.await(why)
	}
	enter(t.e, name, pb.Step_STEP_SERVICING)
	t.e.Record("cycle.service", name, t.whatServices().String())
	return nil, nil
}

func (t turn) whatServices() *reason.Reason {
	if t.Options.GetManual() {
		return reason.AwaitsOperator.With()
	}
	return reason.AwaitsCommand.With()
}

// service takes an uncordon for the operator's word, too.
func (t turn) service() (waits *reason.Reason) {
	if t.Options.GetManual() && t.host.State() == pb.HostState_HOST_STATE_UP {
		Serviced(t.e, t.host.Name)
		return nil
	}
	return t.whatServices()
}

// rebootDue is true of a turn unless an operator has said otherwise, or ends the work in person.
func rebootDue(turn *pb.Turn) bool {
	return !turn.Options.GetManual() && !turn.Options.GetNoReboot() && !turn.Continued
}

// BeginCommand notes the boot under which the maintenance command first runs.
func BeginCommand(e *edit.Editor, host *picture.Host) {
	turn := e.Host(host.Name).Turn
	turn.BootId = cmp.Or(turn.BootId, ties.BootOf(host).GetId())
}

// Rebooted reports whether a host is known to have booted since the maintenance command began.
func Rebooted(host *picture.Host, turn *pb.Turn) bool {
	now := host.Report.GetBoot().GetId()
	return turn.BootId != "" && now != "" && now != turn.BootId
}

// comeBack waits for a report from after the work.
func (t turn) comeBack() (waits, failure *reason.Reason) {
	switch {
	case !t.host.Current || t.host.Down() || t.host.SaidGoodbye() || t.host.Age >= t.age():
		return t.await(reason.AwaitsReport.With())
	case rebootDue(t.Turn) && !Rebooted(t.host, t.Turn) && t.host.State() != pb.HostState_HOST_STATE_UP:
		// The command may have left a reboot to come at any later time, which would take the VMs down with it.
		// A new run of the agent shows nothing, since an upgrade restarts it. An uncordon is the operator's word.
		return t.await(reason.AwaitsBoot.With())
	}
	// A host that its operator has cordoned or drained stays so, and its VMs wait for 'uncordon --return'.
	record := t.e.Host(t.host.Name)
	record.ClosedByCycle, record.Returning = false, t.host.Intent() == pb.HostState_HOST_STATE_UP && len(record.Away) > 0
	endDrain(t.e, t.host.Name)
	enter(t.e, t.host.Name, pb.Step_STEP_RETURNING)
	t.e.Record("cycle.back", t.host.Name, "it is back, and is "+enum.Word(t.host.Intent()))
	return nil, nil
}

func (t turn) end(stuck planning.Stuck) (waits, failure *reason.Reason) {
	switch record := t.host.Record; {
	case t.host.Down():
		return nil, reason.StateChanged.With(reason.State(t.host.State()))
	case len(record.Stayed) > 0:
		return nil, reason.NotHome.With(strings.Join(record.Stayed, "; "))
	case record.Returning:
		for _, vm := range t.p.Away(t.host) {
			if why := stuck.WhyStays(t.p, vm); why != nil {
				return reason.Stays.With(vm.Name, why), nil
			}
		}
		return nil, nil
	}
	if why := whyStillStopped(t.p, t.host); why != nil {
		return t.await(why)
	}
	enter(t.e, t.host.Name, pb.Step_STEP_DONE)
	if next := AtTurn(t.e.State); next != nil {
		enter(t.e, next.Name, pb.Step_STEP_WAITING)
	} else {
		t.e.Record("cycle.done", "", "every host has had its turn")
	}
	return nil, nil
}
