//go:build xen

package conformance_test

import (
	"errors"
	"flag"
	"fmt"
	"os/exec"
	"reflect"
	"slices"
	"testing"

	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/internal/conformance"
)

// These tests run inside a dom0 of the lab, which passes the flags.
var (
	scheduler = flag.String("scheduler", "", "the scheduler that the host booted with")
	migrating = flag.String("migrating", "", "the back end that also runs the slow cases")
)

func open(t *testing.T, backend string) xenctl.Hypervisor {
	t.Helper()
	if *scheduler == "" {
		t.Fatal("this test destroys every guest of its host: run it with make test-xen")
	}
	host, err := xenctl.Open(t.Context(), xenctl.Options{Backend: backend})
	if err != nil {
		t.Fatal(err)
	}
	return host
}

func config(guest conformance.Guest) string {
	work := lab.Steady(0)
	if guest.Busy {
		work = lab.Steady(1)
	}
	return lab.Guest{
		Name: guest.Name, VCPUs: guest.VCPUs, MiB: int(conformance.Memory >> 20), Work: work,
		Extra: fmt.Sprintf("uuid = %q", guest.UUID),
	}.Config()
}

func TestXen(t *testing.T) {
	for backend, asked := range map[string]string{xenctl.BackendPrivcmd: "", xenctl.BackendXL: xenctl.BackendXL} {
		t.Run(backend, func(t *testing.T) {
			host := open(t, asked)
			if got, err := host.Host(t.Context()); err != nil || got.Backend != backend || got.Pools[0].Scheduler != *scheduler {
				t.Fatalf("host = %+v, %v", got, err)
			}
			for _, c := range conformance.Cases {
				if !c.Slow || backend == *migrating {
					t.Run(c.Name, func(t *testing.T) { c.Run(t, conformance.Subject{Host: host, Target: host, Config: config}) })
				}
			}
		})
	}
}

func shell(t *testing.T, script string) {
	t.Helper()
	if output, err := exec.Command("sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
}

// TestXenByHand covers what an operator does with xl, which no interface offers.
func TestXenByHand(t *testing.T) {
	ctx, hosts := t.Context(), []xenctl.Hypervisor{open(t, xenctl.BackendPrivcmd), open(t, xenctl.BackendXL)}
	other := map[string]string{"credit": "credit2", "credit2": "credit"}[*scheduler]
	shell(t, `xl cpupool-cpu-remove Pool-0 1; xl cpupool-create 'name="other"' 'sched="`+other+`"' 'cpus=["1"]'`)
	defer shell(t, "xl cpupool-destroy other; xl cpupool-cpu-add Pool-0 1")
	id, err := hosts[0].Create(ctx, lab.Guest{Name: "pooled", Extra: "pool = 'other'\nnomigrate = 1"}.Config())
	if err != nil {
		t.Fatal(err)
	}
	defer shell(t, "xl destroy pooled")
	shell(t, fmt.Sprintf("xenstore-write /local/domain/%d/data/meminfo_total 8 /local/domain/%[1]d/data/meminfo_free 2", id))

	for i, host := range hosts {
		described, err := host.Host(ctx)
		if want := (xenctl.Pool{ID: 1, Name: "other", Scheduler: other, CPUs: []int{1}}); err != nil || !reflect.DeepEqual(described.Pools[1:], []xenctl.Pool{want}) {
			t.Errorf("pools = %+v, %v", described.Pools, err)
		}
		if domains, err := host.Domains(ctx); err != nil || domains[1].Pool != 1 {
			t.Errorf("domains = %+v, %v", domains, err)
		}
		want := xenctl.Params{Weight: uint16(100 + i), Cap: xenctl.CapPercent(20 + i)}
		if err := host.SetParams(ctx, id, want); err != nil {
			t.Error(err)
		}
		if got, err := hosts[1-i].Params(ctx, id); got != want {
			t.Errorf("%s set %+v, and the other back end reads %+v, %v", described.Backend, want, got, err)
		}
	}
	if config, err := hosts[0].Config(ctx, id); err != nil || !config.NoMigrate || !slices.Equal(config.Affinity, []int{1}) {
		t.Errorf("config = %+v, %v", config, err)
	}
	if memory, err := hosts[0].GuestMemory(ctx, id); memory != (xenctl.GuestMemory{Total: 8 << 10, Available: 2 << 10}) {
		t.Errorf("memory = %+v, %v", memory, err)
	}

	shell(t, `xl sched-`+other+` -d pooled -c 0; xl cpupool-migrate pooled Pool-0; xl cpupool-destroy other
		xl cpupool-create 'name="other"' 'sched="null"' 'cpus=["1"]'; xl cpupool-migrate pooled other`)
	for _, host := range hosts {
		if err := host.SetParams(ctx, id, xenctl.Params{Weight: 1, Cap: 1}); !errors.Is(err, xenctl.ErrNoCaps) {
			t.Errorf("a cap under the null scheduler: %v", err)
		}
	}
}
