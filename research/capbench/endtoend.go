package capbench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	pollPause    = 5 * time.Millisecond
	trialTimeout = time.Minute
	// The busy guest's cap is above this only while it has the CPU to itself.
	aloneCap = 85
)

// EndToEnd runs a controller and an agent that see only two guests of its own,
// and times how soon a change of demand, and a commit, reach a cap in Xen.
func EndToEnd(ctx context.Context, config Config) (*Result, error) {
	return run(ctx, config, func(e *experiment, host xenctl.Host, result *Result) error {
		pools, err := cappedPools(host)
		if err != nil {
			return err
		}
		e.total = 2 * len(pools) * e.Repeats
		for _, pool := range pools {
			p := &pair{experiment: e, result: result, scheduler: pool.Scheduler}
			for _, stage := range []func(context.Context) error{
				func(ctx context.Context) error { return p.start(ctx, host, pool) }, p.timeDemand, p.timeCommits, e.cleanUp,
			} {
				if err := stage(ctx); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// pair is a busy guest and one whose demand pulses, on one CPU, under a cluster of their own.
type pair struct {
	*experiment
	result      *Result
	scheduler   string
	busy, pulse *guest
	api         vcschedv1connect.ClusterServiceClient
}

func (p *pair) start(ctx context.Context, host xenctl.Host, pool xenctl.Pool) (err error) {
	if p.busy, err = p.makeGuest(ctx, pool, spinName, spinKernel(), "pvh"); err != nil {
		return err
	}
	if p.pulse, err = p.makeGuest(ctx, pool, pulseName, pulseKernel(host.CPUVendor), "pvh"); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "vcsched-capbench-")
	if err != nil {
		return err
	}
	p.undo = append(p.undo, func(context.Context) error { return os.RemoveAll(dir) })
	starting, cancel := context.WithTimeout(ctx, 2*trialTimeout)
	defer cancel()
	cluster, err := devcluster.Start(starting, devcluster.Config{
		Scenario:    devcluster.Scenario{Problem: sched.Problem{Hosts: []sched.Host{{Name: "host", CPU: 1, Memory: 1 << 30}}}},
		Hypervisors: map[string]xenctl.Hypervisor{"host": blinkered{p.Hypervisor, []string{p.busy.uuid, p.pulse.uuid}}},
		Controllers: 1, Dir: dir,
		Settings: &pb.Settings{Mode: pb.Mode_MODE_CAPS.Enum(), Sharing: pb.Sharing_SHARING_EQUAL.Enum(), Strict: new(true)},
	})
	if err != nil {
		return fmt.Errorf("starting a controller and an agent: %w", err)
	}
	p.undo = append(p.undo, func(context.Context) error { cluster.Close(); return nil })
	p.api = cluster.Client()
	// With its need stated, the busy guest is never probed, so its cap shows only its share.
	_, err = await(ctx, "the controller to hear of the guests", func() (bool, error) { return p.state(ctx, 1) == nil, nil })
	return err
}

func (p *pair) state(ctx context.Context, need float64) error {
	_, err := p.api.UpdateVM(ctx, &pb.UpdateVMRequest{Vm: p.busy.name, StatedNeed: &need})
	return err
}

func (p *pair) note(measure Measure, took time.Duration) {
	p.result.Timings = append(p.result.Timings, Timing{p.scheduler, measure, milliseconds(took)})
	p.progress()
}

// timeDemand times from the moment that one guest wakes or sleeps until the other's cap has made room or taken it back.
func (p *pair) timeDemand(ctx context.Context) error {
	const warmUp = 2
	isAsleep := func() (bool, error) {
		vcpus, err := p.Hypervisor.VCPUs(ctx, p.pulse.id)
		return err == nil && vcpus[0].Blocked, err
	}
	for trial := range warmUp + p.Repeats {
		falls := trial%2 == 0
		changed, err := await(ctx, "the guest's demand to change", func() (bool, error) {
			asleep, err := isAsleep()
			return asleep == falls, err
		})
		if err != nil {
			return err
		}
		followed, err := await(ctx, "the cap to follow the demand", func() (bool, error) {
			params, err := p.Hypervisor.Params(ctx, p.busy.id)
			return params.Cap != xenctl.NoCap && (params.Cap > aloneCap) == falls, err
		})
		if err != nil {
			return err
		}
		if trial >= warmUp {
			p.note(DemandToCap, followed.Sub(changed))
		}
	}
	return nil
}

// timeCommits states a new need, and times from the call until the cap is in Xen. That includes the commit itself.
func (p *pair) timeCommits(ctx context.Context) error {
	if err := p.Hypervisor.Pause(ctx, p.pulse.id); err != nil {
		return err
	}
	for trial := range p.Repeats {
		if !wait.Sleep(ctx, time.Second+time.Duration(p.random.Int64N(int64(time.Second)))) {
			return ctx.Err()
		}
		percent := xenctl.CapPercent(30 + 30*(trial%2))
		began, answer := time.Now(), make(chan error, 1)
		go func() { answer <- p.state(ctx, float64(percent)/100) }()
		inForce, err := await(ctx, "the committed cap", func() (bool, error) {
			params, err := p.Hypervisor.Params(ctx, p.busy.id)
			return params.Cap == percent, err
		})
		if err := errors.Join(<-answer, err); err != nil {
			return err
		}
		p.note(CommitToCap, inForce.Sub(began))
	}
	return nil
}

// await returns the time at which a condition was first seen to hold.
func await(ctx context.Context, what string, holds func() (bool, error)) (time.Time, error) {
	for began := time.Now(); time.Since(began) < trialTimeout; {
		if done, err := holds(); done || err != nil {
			return time.Now(), err
		}
		if !wait.Sleep(ctx, pollPause) {
			return time.Time{}, ctx.Err()
		}
	}
	return time.Time{}, fmt.Errorf("waited %v for %s; if another agent runs on this host, stop it first", units.FormatDuration(trialTimeout), what)
}

// blinkered shows an agent only some guests, and gives it no cause to touch dom0 or the toolstack's processes.
type blinkered struct {
	xenctl.Hypervisor
	uuids []string
}

func (b blinkered) Domains(ctx context.Context) ([]xenctl.Domain, error) {
	domains, err := b.Hypervisor.Domains(ctx)
	return slices.DeleteFunc(domains, func(d xenctl.Domain) bool { return d.ID != xenctl.Dom0 && !slices.Contains(b.uuids, d.UUID) }), err
}

func (b blinkered) Params(ctx context.Context, id xenctl.DomainID) (xenctl.Params, error) {
	if id == xenctl.Dom0 {
		return xenctl.Params{Weight: math.MaxUint16}, nil // high enough to be left alone
	}
	return b.Hypervisor.Params(ctx, id)
}

func (blinkered) Quiesce(context.Context) error { return nil }
