//go:build xen

package conformance_test

import (
	"flag"
	"fmt"
	"testing"

	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/internal/conformance"
)

// These tests run inside a dom0 of the lab, which passes the flags.
var (
	scheduler = flag.String("scheduler", "", "the scheduler that the host booted with")
	migrating = flag.String("migrating", "", "the back end that also runs the slow cases")
	peer      = flag.String("peer", "", "the address at which the second host serves")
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

func labGuest(guest conformance.Guest) lab.Guest {
	work := lab.Steady(0)
	if guest.Busy {
		work = lab.Steady(1)
	}
	return lab.Guest{Name: guest.Name, VCPUs: guest.VCPUs, MiB: int(conformance.Memory >> 20), Work: work}
}

func config(guest conformance.Guest) string {
	g := labGuest(guest)
	g.Extra = fmt.Sprintf("uuid = %q", guest.UUID)
	return g.Config()
}

func TestLibvirt(t *testing.T) {
	subject := conformance.Subject{Host: open(t, ""), Target: remote{}, Toolstack: xenctl.Libvirt, Config: func(guest conformance.Guest) string {
		g := labGuest(guest)
		g.Extra = "<uuid>" + guest.UUID + "</uuid><metadata><shop:tag xmlns:shop='http://example.org/shop'>kept</shop:tag></metadata>"
		return g.XML()
	}}
	for _, c := range conformance.Cases {
		t.Run(c.Name, func(t *testing.T) { c.Run(t, subject) })
	}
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
