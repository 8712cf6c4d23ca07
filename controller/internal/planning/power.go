package planning

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/internal/decide/power"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

const (
	// wakeRetry is how long a host that did not wake is left alone.
	wakeRetry = 10 * time.Minute
	// longestStandbyDays is well within the time that a certificate has left when it is due for renewal.
	longestStandbyDays = 14
)

// PowerPlan wakes hosts, or empties some for standby.
type PowerPlan struct {
	// Wake may name a host that is only being emptied, which then stays on.
	Wake []Wake
	// Moves empty the hosts of Rest. If there are none, they relieve hosts that are nearly full.
	Rest  []string
	Moves []*pb.Move
	// Advice is what would be done, if the settings allowed it.
	Advice string
}

// Wake is a host that is needed, and why.
type Wake struct {
	Host string
	Why  *reason.Reason
}

// Leaving counts the VMs that the plan takes off a host.
func (plan *PowerPlan) Leaving(host string) (count int) {
	for _, move := range plan.Moves {
		if move.Source == host {
			count++
		}
	}
	return count
}

// Rests lists when vcsched has lately begun to empty a host for standby.
func Rests(host *picture.Host) (times []time.Duration) {
	for _, at := range host.Power().GetRests() {
		times = append(times, at.AsDuration())
	}
	return times
}

// BootTime is how long a host is expected to take to wake.
func BootTime(host *picture.Host) time.Duration {
	return cmp.Or(host.Power().GetBootTime().AsDuration(), power.UsualBootTime)
}

// WhyNoRest says which setting keeps vcsched from switching hosts off.
func WhyNoRest(p *picture.Picture) *reason.Reason {
	switch {
	case p.Settings.GetPower() != pb.Power_POWER_ON:
		return reason.PowerNotOn.With()
	case p.Settings.GetMode() != pb.Mode_MODE_FULL:
		return reason.OnlyInFull.With()
	case p.Paused():
		return reason.Paused.With()
	case p.Resting():
		return reason.Rests.With()
	}
	return nil
}

// PowerPlanner plans one leader's standby. Its zero value is ready.
type PowerPlanner struct {
	policy power.Policy
	// heard is when every host last reported or was down.
	heard time.Duration
}

// powerRound sorts the hosts by their part in standby.
type powerRound struct {
	p    *picture.Picture
	plan *PowerPlan
	// spare hosts may be woken, the first by preference.
	waking, spare []*picture.Host
}

// Plan plans on a picture. Only the hosts that mayRest picks are emptied. It returns nil while
// the picture is too fresh to be trusted.
func (planner *PowerPlanner) Plan(ctx context.Context, p *picture.Picture, mayRest func(*picture.Host) bool) (*PowerPlan, error) {
	r := newPowerRound(p)
	if p.Settings.GetPower() == pb.Power_POWER_OFF || len(r.plan.Wake) > 0 {
		*planner = PowerPlanner{}
		return r.plan, nil
	}
	// After an election or a fence, all hosts take a moment to answer.
	if len(p.Unheard()) == 0 || planner.heard == 0 {
		planner.heard = p.Now
	}
	if len(p.Unheard()) > 0 && p.Now-planner.heard < p.Settings.StaleAfter.AsDuration() {
		return nil, nil
	}
	wanting := r.wakeForRoom(ctx)
	err := r.followLoad(ctx, &planner.policy, wanting, mayRest)
	r.conclude()
	return r.plan, cmp.Or(ctx.Err(), err)
}

// newPowerRound also wakes the hosts that should not be in standby, whatever the load.
func newPowerRound(p *picture.Picture) *powerRound {
	r, setting := &powerRound{p: p, plan: &PowerPlan{}}, p.Settings.GetPower()
	for _, host := range p.Hosts {
		state := host.Power()
		switch age := p.Now - state.GetSince().AsDuration(); {
		case !host.Standby():
		case state.GetStep() != pb.PowerStep_POWER_STEP_OFF:
			r.waking = append(r.waking, host)
		case state.ByOperator && setting == pb.Power_POWER_ADVISE:
			r.spare = append(r.spare, host)
		case state.ByOperator || state.Failure != "" && age < wakeRetry:
		case setting != pb.Power_POWER_ON:
			r.wake(reason.PowerNotOn.With(), host)
		case !host.MayRest():
			r.wake(reason.OptedOut.With(), host)
		case age > longestStandbyDays*24*time.Hour:
			r.wake(reason.ForRenewal.With(longestStandbyDays), host)
		default:
			r.spare = append(r.spare, host)
		}
	}
	failed := func(host *picture.Host) int { return min(len(host.Power().Failure), 1) }
	slices.SortStableFunc(r.spare, func(a, b *picture.Host) int {
		return failed(a) - failed(b)
	})
	return r
}

func (r *powerRound) wake(why *reason.Reason, hosts ...*picture.Host) {
	for _, host := range hosts {
		r.plan.Wake, r.waking = append(r.plan.Wake, Wake{host.Name, why}), append(r.waking, host)
	}
	r.spare = slices.DeleteFunc(r.spare, func(host *picture.Host) bool { return slices.Contains(hosts, host) })
}

// wakeForRoom wakes the fewest hosts that lessen each shortfall, and reports whether there is any.
func (r *powerRound) wakeForRoom(ctx context.Context) (wanting bool) {
	for _, want := range shortfalls {
		if want.count(ctx, r.p) == 0 {
			continue
		}
		wanting = true
		r.wake(want.why.With(), power.Fewest(r.spare, func(with []*picture.Host) int {
			return want.count(ctx, r.p.Supposing(slices.Concat(r.waking, with)))
		})...)
	}
	return wanting
}

// followLoad asks the policy. Its model has the hosts in standby too, to know where each VM could go.
func (r *powerRound) followLoad(ctx context.Context, rules *power.Policy, wanting bool, mayRest func(*picture.Host) bool) error {
	p := r.p
	m := model.Settled(p.Supposing(slices.Concat(r.waking, r.spare)))
	demands := freeToBalance(m)
	takeOut := func(hosts []*picture.Host) (taken []sched.Host) {
		for _, host := range hosts {
			i := slices.IndexFunc(m.Hosts, func(h sched.Host) bool { return h.Name == host.Name })
			if m.Hosts[i].State == sched.Up {
				taken = append(taken, m.Hosts[i])
			}
			m.Hosts = slices.Delete(m.Hosts, i, i+1)
		}
		return taken
	}
	c := power.Cluster{Waking: takeOut(r.waking), Standby: takeOut(r.spare), Busy: wanting || len(p.Unheard()) > 0}
	c.Problem, c.Demands = m.Problem, demands
	knobs := power.Settings{Settings: policy.SettingsOf(p.Settings), After: p.Settings.StandbyAfter.AsDuration()}
	c.Settled = !p.Moving()
	for _, host := range p.Hosts {
		if host.Power().GetBootTime() != nil {
			knobs.BootTime = max(knobs.BootTime, BootTime(host))
		}
		if mayRest(host) {
			c.MayRest = append(c.MayRest, host.Name)
		}
		// Maintenance counts on the hosts that are on.
		c.Busy = c.Busy || enum.InCycle(host.Record.GetTurn().GetStep()) || host.Record.GetReturning()
		if host.Draining() && (len(p.On(host.Name)) > 0 || host.Power().GetStep() != pb.PowerStep_POWER_STEP_UNSPECIFIED) {
			c.Settled = false
		}
	}
	knobs.BootTime = cmp.Or(knobs.BootTime, power.UsualBootTime)
	c.Allows = func(hosts []string, moves []sched.Migration) bool {
		after := m.After(m.Moves(moves)).Failing(model.Domain{Hosts: hosts})
		return (!p.Settings.GetNPlusOne() || len(after.Exposures(ctx)) == 0) && !m.Strands(ctx, after)
	}

	decision, err := rules.Decide(ctx, p.Now, knobs, c)
	why := reason.DemandRises
	if decision.Starved {
		why = reason.YieldFell
	}
	for _, name := range decision.Wake {
		r.wake(why.With(), p.Host(name))
	}
	r.plan.Rest, r.plan.Moves = decision.Rest, m.Moves(decision.Moves)
	for _, move := range r.plan.Moves {
		if move.Reason = reason.MakesStandby.With(move.Source).String(); len(decision.Rest) == 0 {
			move.Reason = reason.NearlyFull.With(move.Source).String()
		}
	}
	return err
}

// conclude keeps a host that is being emptied rather than wake another, and turns what the settings forbid into advice.
func (r *powerRound) conclude() {
	p, plan := r.p, r.plan
	var kept []Wake
	for _, host := range p.Hosts {
		if state := host.Power(); len(plan.Wake) > 0 && state.GetStep() == pb.PowerStep_POWER_STEP_EMPTYING && !state.ByOperator {
			kept = append(kept, Wake{host.Name, plan.Wake[0].Why})
		}
	}
	switch why := WhyNoRest(p); {
	case kept != nil:
		plan.Wake = kept
	case len(plan.Wake) > 0 && why.Is(reason.PowerNotOn):
		*plan = PowerPlan{Advice: fmt.Sprintf("wake %s: %v", plan.Wake[0].Host, plan.Wake[0].Why)}
	case len(plan.Rest) > 0 && why != nil:
		*plan = PowerPlan{Advice: fmt.Sprintf("switch %v off: %v; only advice, since %v", reason.Names(plan.Rest), reason.Spare.With(p.Settings.StandbyAfter.AsDuration()), why)}
	case why != nil || !slices.ContainsFunc(p.Hosts, func(host *picture.Host) bool { return host.MayRest() }):
		plan.Moves = nil
	}
}
