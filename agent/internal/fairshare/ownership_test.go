package fairshare

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

var custom = xenctl.Params{Weight: 777, Cap: 80}

// crowdedHost has three busy guests on one core. The first has the operator's own values.
func crowdedHost(t *testing.T) *sim.Host {
	guests := steady(1, 1, 1)
	guests[0].Params = custom
	return newHost(t, sim.Config{CPU: 1}, guests...)
}

// cutOff is a host whose caps can no longer be set, as by a process that has died.
type cutOff struct {
	xenctl.Hypervisor
	dead atomic.Bool
}

func (c *cutOff) SetParams(ctx context.Context, id xenctl.DomainID, params xenctl.Params) error {
	if c.dead.Load() {
		return errors.New("cut off")
	}
	return c.Hypervisor.SetParams(ctx, id, params)
}

// crash leaves a loop's caps on a host.
func crash(t *testing.T, host *sim.Host, dir string) {
	hv := &cutOff{Hypervisor: host}
	r := run(t, host, Config{CPU: hv, Dir: dir}, capsMode)
	time.Sleep(5 * time.Second)
	hv.dead.Store(true)
	if err := r.stop(); err == nil || !strings.Contains(err.Error(), "vcsched agent release") || host.Guests()[1].Params == defaults {
		t.Fatalf("the crash left nothing to mend: %v", err)
	}
}

func (r *rig) mustStop() {
	r.t.Helper()
	if err := r.stop(); err != nil {
		r.t.Fatal(err)
	}
}

func move(t *testing.T, from, to *sim.Host, id xenctl.DomainID) {
	near, far := net.Pipe()
	received := make(chan error)
	go func() {
		received <- to.Receive(t.Context(), xenctl.XL, far, xenctl.Gate{Release: func() error { return nil }})
	}()
	if err := errors.Join(from.Send(t.Context(), id, near), <-received); err != nil {
		t.Error(err)
	}
}

func TestObserveModeWritesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := run(t, crowdedHost(t), Config{}, &pb.Assignment{Mode: pb.Mode_MODE_OBSERVE, Strict: true})
		time.Sleep(time.Minute)
		r.wantSmoothedNeeds(0.8, 1, 1)
		if vm := r.report().Vms[1]; vm.Confidence > 0.5 || vm.Starvation < 0.5 {
			t.Errorf("a guess is reported as %v", vm)
		}
		if r.mustStop(); r.sim.Calls().Writes != 0 {
			t.Errorf("%+v", r.sim.Calls())
		}
	})
}

func TestOperatorsValuesComeBack(t *testing.T) {
	for name, letGo := range map[string]func(*rig){
		"clean stop":   (*rig).mustStop,
		"observe mode": func(r *rig) { r.Assign(&pb.Assignment{Mode: pb.Mode_MODE_OBSERVE}, time.Time{}) },
		"ignored": func(r *rig) {
			r.Assign(assign(map[string]*pb.VMAssignment{"g0": {Ignored: true}, "g1": {Ignored: true}, "g2": {Ignored: true}}), time.Time{})
		},
		"stop after reboots": func(r *rig) {
			for id := range xenctl.DomainID(3) {
				_ = r.sim.Reboot(id + 1)
			}
			time.Sleep(5 * time.Second)
			r.mustStop()
		},
		"stop while paused": func(r *rig) {
			_ = r.sim.Pause(context.Background(), 1)
			time.Sleep(time.Second)
			r.mustStop()
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := run(t, crowdedHost(t), Config{Dir: t.TempDir()}, capsMode)
				time.Sleep(5 * time.Second)
				if got := r.sim.Guests()[1].Params; got.Cap == xenctl.NoCap {
					t.Fatalf("a guest in a crowd has %+v", got)
				}
				letGo(r)
				synctest.Wait()
				wantParams(t, r.sim, custom, defaults, defaults)
			})
		})
	}
}

func TestOperatorsValuesComeBackAfterACrash(t *testing.T) {
	release := func(t *testing.T, host *sim.Host, dir string) {
		if restored, err := Release(t.Context(), host, dir); restored != 4 || err != nil {
			t.Errorf("restored %d domains: %v", restored, err)
		}
	}
	for name, mend := range map[string]func(*testing.T, *sim.Host, string){
		"release": release,
		"next start": func(t *testing.T, host *sim.Host, dir string) {
			run(t, host, Config{Dir: dir}, nil)
			time.Sleep(time.Second)
		},
		"next start carries on": func(t *testing.T, host *sim.Host, dir string) {
			r := run(t, host, Config{Dir: dir}, capsMode)
			time.Sleep(5 * time.Second)
			r.mustStop()
		},
		"one copy damaged": func(t *testing.T, host *sim.Host, dir string) {
			_ = os.WriteFile(filepath.Join(dir, ledgerName), []byte("junk"), 0o600)
			release(t, host, dir)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				host, dir := crowdedHost(t), t.TempDir()
				crash(t, host, dir)
				mend(t, host, dir)
				wantParams(t, host, custom, defaults, defaults)
				if dom0, _ := host.Params(t.Context(), xenctl.Dom0); dom0 != defaults {
					t.Errorf("dom0 has %+v", dom0)
				}
			})
		})
	}
}

func TestLostLedgerRaisesNoCeiling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host, dir := crowdedHost(t), t.TempDir()
		crash(t, host, dir)
		left := host.Guests()[0].Params
		files, _ := filepath.Glob(filepath.Join(dir, "*"))
		for _, file := range files {
			_ = os.WriteFile(file, []byte("junk"), 0o600)
		}
		if _, err := Release(t.Context(), host, dir); err == nil || !strings.Contains(err.Error(), ledgerName) {
			t.Errorf("the damage is told as: %v", err)
		}
		wantParams(t, host, left, defaults, defaults)
	})
}

func TestNothingIsWrittenOffTheRecord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		r := run(t, crowdedHost(t), Config{Dir: dir}, nil)
		time.Sleep(time.Second)
		_ = os.RemoveAll(dir)
		r.Assign(capsMode, time.Time{})
		time.Sleep(10 * time.Second)
		if problems := r.report().Problems; r.sim.Calls().Writes != 0 || len(problems) != 1 {
			t.Errorf("%+v, problems %q", r.sim.Calls(), problems)
		}
	})
}

func TestReleaseRefusesWhileAnAgentRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		r := run(t, crowdedHost(t), Config{Dir: dir}, capsMode)
		time.Sleep(time.Second)
		if _, err := Release(t.Context(), r.sim, dir); err == nil {
			t.Error("it did not refuse")
		}
	})
}

func TestCapSetByHandIsANewCeiling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := run(t, crowdedHost(t), Config{Dir: t.TempDir()}, capsMode)
		time.Sleep(5 * time.Second)
		for id, limit := range map[xenctl.DomainID]xenctl.CapPercent{1: xenctl.NoCap, 2: 7} {
			live, _ := r.sim.Params(t.Context(), id)
			_ = r.sim.SetParams(t.Context(), id, xenctl.Params{Weight: live.Weight, Cap: limit})
		}
		for range 2000 {
			time.Sleep(10 * time.Millisecond)
			if got := r.sim.Guests()[1].Params.Cap; got == xenctl.NoCap || got > 7 {
				t.Fatalf("the operator's cap of 7 became %d", got)
			}
		}
		r.mustStop()
		wantParams(t, r.sim, xenctl.Params{Weight: custom.Weight}, xenctl.Params{Weight: defaults.Weight, Cap: 7}, defaults)
	})
}

func TestMigrationCarriesEstimateAndOperatorsValues(t *testing.T) {
	for _, mode := range []*pb.Assignment{capsMode, nil} {
		synctest.Test(t, func(t *testing.T) {
			from, to := run(t, crowdedHost(t), Config{}, capsMode), run(t, newHost(t, sim.Config{}), Config{}, mode)
			time.Sleep(time.Minute)
			if err := to.Import("g0", from.Export("g0")); err != nil {
				t.Fatal(err)
			}
			move(t, from.sim, to.sim, 1)
			_ = to.sim.SetWorkload(1, sim.Steady(0))
			time.Sleep(time.Second)
			to.wantSmoothedNeeds(0.8)
			to.mustStop()
			wantParams(t, to.sim, custom)
		})
	}
}

func TestMoveByHandLeavesNoCapOfOurs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := newHost(t, sim.Config{CPU: 1, Bandwidth: 256 << 20}, steady(1, 1)...)
		from, to := run(t, host, Config{}, capsMode), run(t, newHost(t, sim.Config{}), Config{}, capsMode)
		time.Sleep(5 * time.Second)
		go move(t, from.sim, to.sim, 1)
		time.Sleep(time.Second)
		if vm := to.report().Vms[0]; vm.State != pb.VMState_VM_STATE_INCOMING || vm.Name != "g0" || to.sim.Guests()[0].Params.Cap == 0 {
			t.Errorf("the copy is reported as %v", vm)
		}
		time.Sleep(5 * time.Second)
		to.wantRates(1)
		to.mustStop()
		wantParams(t, to.sim, defaults)
	})
}

func TestChangeOfPoolResetsTheOperatorsValues(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pools := []xenctl.Pool{{Scheduler: "credit", CPUs: []int{0}}, {ID: 1, Scheduler: "credit2", CPUs: []int{1}}}
		r := run(t, newHost(t, sim.Config{Pools: pools}, sim.Guest{Workload: sim.Steady(1), Params: custom}), Config{}, capsMode)
		time.Sleep(5 * time.Second)
		_ = r.sim.MoveToPool(1, 1)
		time.Sleep(5 * time.Second)
		r.mustStop()
		wantParams(t, r.sim, defaults)
	})
}

func TestAPassingCapNeverBecomesTheOperators(t *testing.T) {
	for _, own := range []xenctl.Params{custom, defaults} {
		for _, watched := range []bool{true, false} {
			synctest.Test(t, func(t *testing.T) {
				guests := steady(1, 1, 1, 1)
				guests[0].Params = own
				from, other := run(t, newHost(t, sim.Config{CPU: 1, Bandwidth: 1 << 30}, guests...), Config{}, capsMode), newHost(t, sim.Config{})
				time.Sleep(time.Minute)
				kept := from.report().Vms[0].OperatorValues
				var to *rig
				if watched {
					to = run(t, other, Config{}, capsMode)
				}
				move(t, from.sim, other, 1)
				if !watched {
					to = run(t, other, Config{}, capsMode)
				}
				time.Sleep(5 * time.Second)
				if told := to.report().Vms[0].OperatorValues; !told.Doubted {
					t.Errorf("the hosts tell %v and %v", kept, told)
				}
				to.Assign(assign(map[string]*pb.VMAssignment{"g0": {OperatorValues: kept}}), time.Time{})
				time.Sleep(5 * time.Second)
				to.mustStop()
				wantParams(t, other, own)
			})
		}
	}
}
