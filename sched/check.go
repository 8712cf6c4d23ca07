package sched

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Check returns an error if the plan is not safe to carry out on the problem.
// It shares no logic with the planners.
//
// It makes the shrinks, replays the migrations in order, and then starts the new VMs,
// as CheckMoves does. Every VM must end on a host, unless the plan lists it as unplaced. The
// allocations must fit the hosts, meet every guarantee that a host can meet,
// and give each job one yield.
func Check(p Problem, plan Plan) error {
	p, err := withShrinks(p, plan.Shrinks)
	if err != nil {
		return err
	}
	r, err := newReplay(p)
	if err != nil {
		return err
	}
	if len(plan.VMs) != len(p.VMs) {
		return fmt.Errorf("the plan has %d VMs and the problem has %d", len(plan.VMs), len(p.VMs))
	}
	for n, m := range plan.Migrations {
		if err := r.checkMigration(m); err != nil {
			return fmt.Errorf("migration %d, of %q from %q to %q: %w", n+1, m.VM, m.From, m.To, err)
		}
	}
	if r.bytes != plan.MigratedBytes {
		return fmt.Errorf("the migrations move %d bytes and the plan says %d", r.bytes, plan.MigratedBytes)
	}
	if err := r.checkHosts(plan); err != nil {
		return err
	}
	if i, why := r.splitGroup(); why.Kind != "" {
		return fmt.Errorf("VM %q: %s", p.VMs[i].Name, why)
	}
	return r.checkAllocations(plan)
}

// withShrinks returns the problem with some running VMs smaller, each within its bounds.
func withShrinks(p Problem, shrinks []Shrink) (Problem, error) {
	if len(shrinks) == 0 {
		return p, nil
	}
	r, err := newReplay(p)
	if err != nil {
		return p, err
	}
	p.VMs = slices.Clone(p.VMs)
	for _, s := range shrinks {
		i, ok := r.vms[s.VM]
		if !ok || r.at[i] == nil || p.VMs[i].MinMemory == 0 || s.Memory < p.VMs[i].MinMemory || s.Memory > p.VMs[i].Memory {
			return p, fmt.Errorf("%q may not shrink to %d bytes", s.VM, s.Memory)
		}
		p.VMs[i].Memory = s.Memory
	}
	return p, nil
}

// A Move takes a VM to a host. If the VM is new, or its host is down, it starts it there.
type Move struct{ VM, To string }

// MoveError says which of a list of moves is not safe, and why.
type MoveError struct {
	// Index is the move's place in the list.
	Index int
	Move
	Why Reason
}

func (e *MoveError) Error() string { return fmt.Sprintf("%s cannot go to %s: %s", e.VM, e.To, e.Why) }

// CheckMoves replays moves in order, and returns a *MoveError for the first that
// is not safe. Any other error means that the problem is invalid.
//
// Each arrival must fit the host's memory and obey the VM's hard rules, and the
// migrations must keep to the limits. At the end, no together group may be on
// more hosts than it began on. A rule that was broken at the start may stay
// broken, and new VMs may stay unplaced.
func CheckMoves(p Problem, moves []Move) error {
	r, err := newReplay(p)
	if err != nil {
		return err
	}
	for n, m := range moves {
		if why := r.move(m); why.Kind != "" {
			return &MoveError{n, m, why}
		}
	}
	if _, why := r.splitGroup(); why.Kind != "" {
		n := slices.IndexFunc(moves, func(m Move) bool { return p.VMs[r.vms[m.VM]].Together == why.Group })
		return &MoveError{n, moves[n], why}
	}
	return nil
}

// Broken lists the VMs whose present host breaks one of their hard rules:
// Allowed, Apart, ApartZones or Together. Each has one Why, and no Obstacle.
func Broken(p Problem) ([]Stuck, error) {
	r, err := newReplay(p)
	if err != nil {
		return nil, err
	}
	var broken []Stuck
	spread := r.hostsOfGroups(r.at)
	for i, h := range r.at {
		if h == nil {
			continue
		}
		v := &p.VMs[i]
		var why Reason
		switch meets := r.rival(i, h); {
		case len(v.Allowed) > 0 && !slices.Contains(v.Allowed, h.Name):
			why = Reason{Kind: NotAllowed, Host: h.Name}
		case meets.Kind == MeetsRival:
			why = meets
			why.Kind = SharesHost
		case meets.Kind == MeetsRivalInZone:
			why = meets
			why.Kind = SharesZone
		case spread[v.Together] > 1:
			why = Reason{Kind: AwayFromGroup, Group: v.Together, Count: spread[v.Together]}
		default:
			continue
		}
		broken = append(broken, newStuck(v.Name, why, Reason{}))
	}
	return broken, nil
}

func (r *replay) checkMigration(m Migration) error {
	if i, ok := r.vms[m.VM]; ok {
		if r.at[i] == nil || r.at[i].Name != m.From {
			return errors.New("the VM is not running there")
		}
		if cost := r.VMs[i].moveCost(); m.Bytes != cost {
			return fmt.Errorf("it is charged %d bytes and costs %d", m.Bytes, cost)
		}
	}
	if why := r.move(Move{m.VM, m.To}); why.Kind != "" {
		return errors.New(why.String())
	}
	return nil
}

// checkHosts starts the new VMs, and compares the hosts of the others with the plan's.
func (r *replay) checkHosts(plan Plan) error {
	unplaced := map[string]bool{}
	for _, left := range plan.Unplaced {
		unplaced[left.VM] = true
	}
	for i, a := range plan.VMs {
		switch v := &r.VMs[i]; {
		case a.Name != v.Name:
			return fmt.Errorf("VM number %d is %q in the plan and %q in the problem", i+1, a.Name, v.Name)
		case r.at[i] != nil:
			if r.at[i].Name != a.Host {
				return fmt.Errorf("the plan has %q on %q, but its migrations leave it on %q", v.Name, a.Host, r.at[i].Name)
			}
		case a.Host != "" || !unplaced[v.Name]:
			if why := r.arrive(i, a.Host); why.Kind != "" {
				return fmt.Errorf("starting %q on %q: %s", v.Name, a.Host, why)
			}
		}
	}
	return nil
}

// checkTolerance is the relative error that Check forgives in amounts of CPU.
const checkTolerance = 1e-6

// atMost is false if either value is NaN.
func atMost[T ~float64](a, b T) bool { return a <= b+checkTolerance*max(b, 1e-3) }

func near(a, b float64) bool { return math.Abs(a-b) <= checkTolerance }

// checkAllocations runs once every VM is on its last host.
func (r *replay) checkAllocations(plan Plan) error {
	lowest, jobYield := 1.0, map[string]float64{}
	for i, a := range plan.VMs {
		if r.at[i] == nil {
			continue
		}
		v, want := &r.VMs[i], 1.0
		if v.Need > 0 {
			want = float64(a.CPU / v.Need)
		}
		switch {
		case a.CPU < 0 || !atMost(a.CPU, v.Need):
			return fmt.Errorf("%q gets %g cores and needs %g", v.Name, a.CPU, v.Need)
		case !atMost(a.CPU, v.UsableOn(r.at[i].Host)):
			return fmt.Errorf("%q gets %g cores and its vCPUs can use %g", v.Name, a.CPU, v.UsableOn(r.at[i].Host))
		case !near(a.Yield, want):
			return fmt.Errorf("the yield of %q is %g and the plan says %g", v.Name, want, a.Yield)
		}
		r.at[i].allocated += a.CPU
		r.at[i].serves = r.at[i].serves || v.Class == ClassService
		r.at[i].guaranteed += min(v.Guarantee, v.UsableOn(r.at[i].Host))
		lowest = min(lowest, a.Yield)
		if y, ok := jobYield[v.Job]; v.Job != "" && (!ok || a.Yield < y) {
			jobYield[v.Job] = a.Yield
		}
	}
	for i, a := range plan.VMs {
		v, h := &r.VMs[i], r.at[i]
		if h == nil {
			continue
		}
		switch guarantee := min(v.Guarantee, v.UsableOn(h.Host)); {
		case !atMost(h.allocated, h.Capacity()):
			return fmt.Errorf("host %q gives out %g cores and has %g", h.Name, h.allocated, h.Capacity())
		case h.guaranteed <= h.Capacity() && !atMost(guarantee, a.CPU):
			return fmt.Errorf("%q gets %g cores and is guaranteed %g", v.Name, a.CPU, guarantee)
		case v.Job != "" && r.classOf(v) == ClassBatch && !h.serves && !near(a.Yield, jobYield[v.Job]) && !atMost(a.CPU, guarantee):
			return fmt.Errorf("job %q has the yields %g and %g", v.Job, jobYield[v.Job], a.Yield)
		}
	}
	if !near(plan.MinYield, lowest) {
		return fmt.Errorf("the minimum yield is %g and the plan says %g", lowest, plan.MinYield)
	}
	return nil
}
