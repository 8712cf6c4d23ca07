package capbench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
)

// group is guests under one scheduler, whose caps step together.
type group struct {
	scheduler string
	guests    []*guest
}

type guest struct {
	id         xenctl.DomainID
	uuid, name string
	// params is what the experiment last set or found.
	params xenctl.Params
	// mostCap is its own cap, or else what its vCPUs allow.
	mostCap xenctl.CapPercent
}

// borrow finds the named guests, checks that they suit, and arranges for their caps to come back.
func (e *experiment) borrow(ctx context.Context, host xenctl.Host) (groups []group, err error) {
	domains, err := e.Hypervisor.Domains(ctx)
	if err != nil {
		return nil, err
	}
	var all []*guest
	for _, name := range e.Guests {
		d, err := findGuest(domains, name)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(all, func(g *guest) bool { return g.id == d.ID }) {
			return nil, fmt.Errorf("guest %q is named twice", d.Name)
		}
		pool := slices.IndexFunc(host.Pools, func(p xenctl.Pool) bool { return p.ID == d.Pool && p.HasCaps() })
		if pool < 0 {
			return nil, fmt.Errorf("guest %q: %w; move it to a cpupool with credit or credit2", d.Name, xenctl.ErrNoCaps)
		}
		g := &guest{id: d.ID, uuid: d.UUID, name: d.Name}
		if g.params, err = e.Hypervisor.Params(ctx, d.ID); err != nil {
			return nil, err
		}
		g.mostCap = cmp.Or(g.params.Cap, xenctl.CapPercent(100*d.MaxVCPUs))
		scheduler := host.Pools[pool].Scheduler
		i := slices.IndexFunc(groups, func(g group) bool { return g.scheduler == scheduler })
		if i < 0 {
			i, groups = len(groups), append(groups, group{scheduler: scheduler})
		}
		all, groups[i].guests = append(all, g), append(groups[i].guests, g)
	}
	if err := e.watch(ctx, all); err != nil {
		return nil, err
	}
	for _, g := range all {
		own := g.params
		e.undo = append(e.undo, func(ctx context.Context) error { return e.restore(ctx, g, own) })
	}
	return groups, nil
}

func findGuest(domains []xenctl.Domain, name string) (xenctl.Domain, error) {
	var names []string
	for _, d := range domains {
		switch {
		case d.Name != name && d.UUID != name:
			names = append(names, d.Name)
		case d.ID == xenctl.Dom0:
			return d, errors.New("dom0 is never capped; name a guest")
		case d.State != xenctl.Running:
			return d, fmt.Errorf("guest %q is not running", name)
		default:
			return d, nil
		}
	}
	return xenctl.Domain{}, fmt.Errorf("there is no guest %q on this host%s", name, suggest.Hint(name, names))
}

// restore finds the guest by its UUID, since a reboot brings it back with a new id and our cap.
func (e *experiment) restore(ctx context.Context, g *guest, own xenctl.Params) error {
	const rebootTime, pause = 10 * time.Second, 250 * time.Millisecond
	for waited := time.Duration(0); ; waited += pause {
		domains, err := e.Hypervisor.Domains(ctx)
		i := slices.IndexFunc(domains, func(d xenctl.Domain) bool { return d.UUID == g.uuid && d.State != xenctl.Dying })
		if i >= 0 {
			err = e.Hypervisor.SetParams(ctx, domains[i].ID, own)
		} else if err == nil {
			err = errors.New("it has left this host")
		}
		if err == nil {
			return nil
		}
		if waited >= rebootTime || !wait.Sleep(ctx, pause) {
			return fmt.Errorf("could not give %q its own cap back (%s); set it to %d with xl", g.name, err.Error(), own.Cap)
		}
	}
}

// watch makes sure, before anything is changed, that nothing else manages the guests,
// and that they are CPU-bound, unless one is to serve requests.
func (e *experiment) watch(ctx context.Context, guests []*guest) error {
	const length, pause = 3 * time.Second, 47 * time.Millisecond
	resting, samples := make([]int, len(guests)), 0
	for began := time.Now(); time.Since(began) < length; samples++ {
		for i, g := range guests {
			vcpus, err := e.Hypervisor.VCPUs(ctx, g.id)
			wait.Sleep(ctx, pause/time.Duration(len(guests)))
			if err = errors.Join(err, e.checkParams(ctx, g), ctx.Err()); err != nil {
				return err
			}
			if !slices.ContainsFunc(vcpus, func(v xenctl.VCPU) bool { return v.Online && !v.Blocked }) {
				resting[i]++
			}
		}
	}
	for i, g := range guests {
		if e.Server == nil && resting[i] > samples/10 {
			return fmt.Errorf("guest %q is idle %d%% of the time; start a busy loop in it, or name no guests to have some made",
				g.name, 100*resting[i]/samples)
		}
	}
	return nil
}

func (e *experiment) checkParams(ctx context.Context, g *guest) error {
	live, err := e.Hypervisor.Params(ctx, g.id)
	if err != nil {
		return fmt.Errorf("guest %q: %w", g.name, err)
	}
	if live != g.params {
		return fmt.Errorf("something else is setting the cap or weight of %q; stop this host's agent first", g.name)
	}
	return nil
}
