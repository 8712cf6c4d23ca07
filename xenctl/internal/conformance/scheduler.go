package conformance

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

const someUUID = "0a1b2c3d-4e5f-4a6b-8c7d-9e0f1a2b3c4d"

func (s *suite) host() {
	host, err := s.Host.Host(s.ctx)
	s.must(err)
	if host.Backend == "" || host.XenVersion == "" || host.CPUVendor == "" || !slices.Contains(host.Bridges, "xenbr0") ||
		host.FreeMemory <= 0 || host.FreeMemory >= host.TotalMemory {
		s.Errorf("host = %+v", host)
	}
	if len(host.Pools) == 0 || host.Pools[0].Name == "" || len(host.Pools[0].CPUs) == 0 || !host.Pools[0].HasCaps() {
		s.Fatalf("pools = %+v", host.Pools)
	}
	dom0 := s.domains(s.Host)[0]
	if dom0.ID != xenctl.Dom0 || dom0.State != xenctl.Running || dom0.Memory <= 0 || dom0.OnlineVCPUs < 1 || dom0.Pool != host.Pools[0].ID {
		s.Errorf("dom0 = %+v", dom0)
	}
	s.must(s.Host.Quiesce(s.ctx))
}

func (s *suite) refusals() {
	const absent = 999
	h, ctx := s.Host, s.ctx
	second := func(_ any, err error) error { return err }
	for call, err := range map[string]error{
		"VCPUs": second(h.VCPUs(ctx, absent)), "Params": second(h.Params(ctx, absent)),
		"SetParams": h.SetParams(ctx, absent, xenctl.Params{Weight: 1}), "Config": second(h.Config(ctx, absent)),
		"GuestMemory": second(h.GuestMemory(ctx, absent)), "Pause": h.Pause(ctx, absent), "Unpause": h.Unpause(ctx, absent),
		"Shutdown": h.Shutdown(ctx, absent), "Destroy": h.Destroy(ctx, absent), "Resume": h.Resume(ctx, absent),
	} {
		if !errors.Is(err, xenctl.ErrNoDomain) {
			s.Errorf("%s of an absent domain: %v", call, err)
		}
	}
	if h.Pause(ctx, xenctl.Dom0) == nil || h.Shutdown(ctx, xenctl.Dom0) == nil || h.Destroy(ctx, xenctl.Dom0) == nil {
		s.Error("dom0 was treated as a guest")
	}
	if _, err := h.Create(ctx, xenctl.Definition{Toolstack: xenctl.UnknownOwner, Text: s.Config(Guest{Name: "foreign"})}); err == nil {
		s.Error("a definition of an unknown toolstack was built")
	}
	if _, err := h.Create(ctx, xenctl.Definition{Toolstack: s.Toolstack, Text: "this is [ no configuration"}); err == nil {
		s.Error("nonsense was created")
	}
	ended, cancel := context.WithCancel(ctx)
	cancel()
	for call, err := range map[string]error{
		"Host": second(h.Host(ended)), "Domains": second(h.Domains(ended)),
		"VCPUs": second(h.VCPUs(ended, xenctl.Dom0)), "Params": second(h.Params(ended, xenctl.Dom0)),
	} {
		if !errors.Is(err, context.Canceled) {
			s.Errorf("%s with an ended context: %v", call, err)
		}
	}
}

func (s *suite) life() {
	guest := Guest{Name: "-a b;$(c) 7", UUID: someUUID, VCPUs: 2}
	before, err := s.Host.Host(s.ctx)
	s.must(err)
	id, err := s.Host.Create(s.ctx, s.definition(guest))
	s.must(err)
	if d := s.domain(id); d.Name != guest.Name || d.UUID != guest.UUID || d.State != xenctl.Paused || d.MaxVCPUs != 2 ||
		d.CPUTime != 0 || d.Memory < Memory || d.Memory > Memory+1<<20 {
		s.Errorf("a new guest = %+v", d)
	}
	if _, err := s.Host.Create(s.ctx, s.definition(guest)); err == nil {
		s.Error("two guests have one name")
	}
	config, err := s.Host.Config(s.ctx, id)
	s.must(err)
	after, err := s.Host.Host(s.ctx)
	s.must(err)
	if taken := before.FreeMemory - after.FreeMemory; config.Type != "pvh" || config.Owner != s.Toolstack || len(config.Ties) > 0 || taken < Memory || taken > config.Footprint {
		s.Errorf("the guest took %d bytes, with the configuration %+v", taken, config)
	}
	if memory, err := s.Host.GuestMemory(s.ctx, id); err != nil || memory != (xenctl.GuestMemory{}) {
		s.Errorf("a guest that reports no memory has %+v, %v", memory, err)
	}

	s.must(s.Host.Unpause(s.ctx, id))
	s.await("both vCPUs to idle", func() bool {
		vcpus, err := s.Host.VCPUs(s.ctx, id)
		s.must(err)
		return len(vcpus) == 2 && vcpus[0].Blocked && vcpus[1].Online && vcpus[1].Blocked
	})
	if s.Host.Resume(s.ctx, id) == nil {
		s.Error("a running guest was resumed")
	}
	s.must(s.Host.Pause(s.ctx, id))
	s.must(s.Host.Pause(s.ctx, id))
	if d := s.domain(id); d.State != xenctl.Paused || d.OnlineVCPUs != 2 {
		s.Errorf("a paused guest = %+v", d)
	}
	s.must(s.Host.Unpause(s.ctx, id))
	if d := s.domain(id); d.State != xenctl.Running {
		s.Errorf("after two pauses and one unpause, the guest = %+v", d)
	}
	s.must(s.Host.Shutdown(s.ctx, id))
	s.await("the guest to go", func() bool { return s.domain(id).UUID == "" })
}

func (s *suite) caps() {
	id := s.start(Guest{Name: "capped", UUID: someUUID, Busy: true, VCPUs: 1})
	s.expectParams(s.Host, id, xenctl.Params{Weight: xenctl.DefaultWeight})
	want := xenctl.Params{Weight: 65535, Cap: 30}
	s.must(s.Host.SetParams(s.ctx, id, want))
	for _, bad := range []xenctl.Params{{Weight: 0, Cap: 10}, {Weight: 1, Cap: 101}} {
		if s.Host.SetParams(s.ctx, id, bad) == nil {
			s.Errorf("%+v was accepted", bad)
		}
	}
	s.expectParams(s.Host, id, want)
	s.awaitRate(id, 0.3)

	// This is how a starved guest is told from one that wants no more.
	s.await("the vCPU to be seen waiting", func() bool {
		vcpus, err := s.Host.VCPUs(s.ctx, id)
		s.must(err)
		return vcpus[0].Online && !vcpus[0].Blocked && !vcpus[0].Running
	})
	s.must(s.Host.SetParams(s.ctx, id, xenctl.Params{Weight: 1, Cap: xenctl.NoCap}))
	s.awaitRate(id, 1)
}

func (s *suite) expectParams(host xenctl.Hypervisor, id xenctl.DomainID, want xenctl.Params) {
	s.Helper()
	if got, err := host.Params(s.ctx, id); got != want || err != nil {
		s.Errorf("params = %+v, %v; want %+v", got, err, want)
	}
}

// awaitRate measures over a growing window, since one sample may be late. A busy
// emulator delays Xen's timers, so the guest may get well under its cap, but not over it.
func (s *suite) awaitRate(id xenctl.DomainID, cores float64) {
	s.Helper()
	before, since := s.domain(id).CPUTime, time.Now()
	s.await("the guest's rate to match its cap", func() bool {
		time.Sleep(2 * time.Second)
		rate := (s.domain(id).CPUTime - before).Seconds() / time.Since(since).Seconds()
		s.Logf("%.3f cores, against %.1f", rate, cores)
		return rate > 0.6*cores && rate < 1.15*cores
	})
}
