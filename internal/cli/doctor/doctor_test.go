package doctor

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// expect takes the findings that are not OK, each as its status and words of its detail.
func expect(t *testing.T, findings Findings, want ...string) {
	t.Helper()
	var got []Finding
	for _, finding := range findings {
		if finding.Status != OK {
			got = append(got, finding)
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %v, want %q", got, want)
	}
	for i, finding := range got {
		status, words, _ := strings.Cut(want[i], " ")
		if string(finding.Status) != status || !strings.Contains(finding.Detail, words) || finding.Fix == "" {
			t.Errorf("got %v, want %q and a fix", finding, want[i])
		}
	}
}

type machine struct {
	xenctl.Hypervisor
	host xenctl.Host
	dom0 xenctl.Params
}

func (m machine) Host(context.Context) (xenctl.Host, error) { return m.host, nil }
func (m machine) Params(context.Context, xenctl.DomainID) (xenctl.Params, error) {
	return m.dom0, nil
}

func TestHypervisor(t *testing.T) {
	check := func(m machine, boot, conf string) (f Findings) {
		f.checkHypervisor(t.Context(), m, strings.Fields(boot), conf)
		return f
	}
	good := machine{host: xenctl.Host{XenVersion: "4.20.1", Pools: []xenctl.Pool{{Scheduler: "credit2"}}}, dom0: xenctl.Params{Weight: 256}}
	expect(t, check(good, "dom0_mem=1G dom0-vcpus-pin", "#autoballoon=\"on\"\n"))
	expect(t, check(good, "dom0_mem=1G dom0_vcpus_pin=false", "autoballoon=1\nvif.default.bridge='br0'\n"), "warn xl shrinks dom0", "warn at weight 256")
	expect(t, check(good, "dom0_mem=1G dom0_vcpus_pin sched-gran=core", ""), "warn sched-gran")
	bad := machine{host: xenctl.Host{XenVersion: "4.9.0", Backend: xenctl.BackendXL, Pools: []xenctl.Pool{{Scheduler: "null"}}}, dom0: xenctl.Params{Cap: 50}}
	expect(t, check(bad, "", ""), "warn 4.9.0 is older", "warn has no caps", "warn through xl", "warn no fixed size", "warn capped at 50%")
}

func TestPinning(t *testing.T) {
	for scheduler, want := range map[string][]string{"credit": {"warn plain Xen: narrow"}, "credit2": nil, "null": nil} {
		pool := xenctl.Pool{Name: "Pool-0", Scheduler: scheduler, CPUs: []int{0, 1, 2, 3, 4}}
		host := sim.New(sim.Config{Pools: []xenctl.Pool{pool, {ID: 1, Scheduler: scheduler, CPUs: []int{5}}}})
		for _, guest := range []sim.Guest{
			{Name: "free"},
			{Name: "wide", Config: xenctl.Config{Affinity: []int{1, 2, 3, 4}}},
			{Name: "pooled", Pool: 1, Config: xenctl.Config{Affinity: []int{5}}},
			{Name: "narrow", Config: xenctl.Config{Affinity: []int{2, 3, 4, 5}}},
		} {
			if _, err := host.Start(guest); err != nil {
				t.Fatal(err)
			}
		}
		var f Findings
		f.checkPinning(t.Context(), host, pool)
		expect(t, f, want...)
	}
}

func TestCertificate(t *testing.T) {
	founding, err := membership.NewFounding(nil, 1)
	if err != nil {
		t.Fatal(err)
	}
	enrolled, err := founding.Enrol(identity.Agent, "127.0.0.1:1", "h1")
	if err != nil {
		t.Fatal(err)
	}
	for days, want := range map[int][]string{0: nil, -3: {"fail not valid yet"}, 80: {"warn has not renewed"}, 100: {"fail expired"}} {
		var f Findings
		f.checkCertificate(enrolled[0].Credentials(), time.Now().AddDate(0, 0, days))
		expect(t, f, want...)
	}
}

func TestCluster(t *testing.T) {
	var hosts []*pb.Host
	for i := range 9 {
		hosts = append(hosts, &pb.Host{Name: fmt.Sprint("h", i), Facts: &pb.HostFacts{XenVersion: "4.17.5", Bridges: []string{"br0"}}})
	}
	hosts[0].Stale, hosts[1].ClockOffset = true, durationpb.New(-time.Minute)
	hosts[8].Facts = &pb.HostFacts{XenVersion: "4.20.0"}
	var f Findings
	heard := f.checkAgents(hosts)
	f.checkClocks(heard)
	f.checkMigration(heard)
	expect(t, f, "fail no report from h0", "warn h1 by -1m",
		`warn not every VM can move from h1, h2, h3, h4, h5 and 2 more to h8: h8 has no bridge "br0"`, "warn no VM can move from h8 to h1")
}

func TestWhatElseRunsOnTheHosts(t *testing.T) {
	h1 := &pb.Host{Name: "h1", Boot: &pb.Boot{SavesGuests: true, Autostarts: []*pb.Autostart{
		{Name: "plain"}, {Name: "stopped"}, {Name: "taken", Aside: true}, {Name: "restarts"}, {Name: "moved"}, {Name: "old", Saved: true, Aside: true},
	}}}
	h2 := &pb.Host{Name: "h2", Facts: &pb.HostFacts{UnsizedDom0: true, MissingFiles: []string{"/boot/k"}}, Dying: []*pb.VMReport{{}}}
	vms := []*pb.VM{
		{Uuid: "1", Name: "plain", Host: "h1"}, {Uuid: "2", Name: "taken", Host: "h2"}, {Uuid: "3", Name: "restarts", Host: "h1", Restart: true},
		{Uuid: "4", Name: "moved", Host: "h2"}, {Uuid: "5", Name: "owned", Host: "h2", Report: &pb.VMReport{Facts: &pb.VMFacts{Owner: "ganeti"}}},
	}
	var f Findings
	f.checkHosts([]*pb.Host{h1, h2})
	f.checkAutostarts([]*pb.Host{h1, h2}, vms)
	f.checkOwners(vms)
	f.checkClashes([]string{"both write"})
	expect(t, f, "warn without dom0_mem", "warn h2 lacks /boot/k", "warn still listed", "fail not restarted elsewhere", "fail though it runs on h2",
		"warn old may have run elsewhere", "warn starts plain at boot, so", "fail saves its guests", "warn (ganeti)", "fail both write")
}
