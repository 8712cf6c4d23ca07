//go:build xen

package lab_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

func bootWithLibvirt(t *testing.T) *lab.Lab {
	l := boot(t, lab.Options{})
	eachHost(t, l, func(h *lab.Host) error { return h.StartLibvirt(t.Context()) })
	t.Cleanup(func() {
		for _, h := range l.Hosts {
			if log, _ := os.ReadFile(filepath.Join(h.Dir(), "libvirtd.log")); t.Failed() {
				t.Logf("libvirt on %s:\n%s", h.Name, lastLines(string(log)))
			}
		}
	})
	return l
}

// TestLibvirtConformance runs xenctl's suite in the first dom0, with the second as its target.
func TestLibvirtConformance(t *testing.T) {
	l := bootWithLibvirt(t)
	must(t, l.InstallTest(t.Context(), "github.com/vcsched/vcsched/xenctl/internal/conformance"))
	source, target := l.Hosts[0], l.Hosts[1]
	t.Log(on(t, source, "libvirtd --version"))
	command := func(h *lab.Host, test string) string {
		return fmt.Sprintf("conformance.test -test.v -test.run %s -test.timeout 25m -scheduler %s -peer %s:7000", test, h.Scheduler, target.Address)
	}
	_, err := target.StartDaemon(t.Context(), "conformance", command(target, "Serve"))
	must(t, err)
	var output strings.Builder
	err = source.Stream(t.Context(), command(source, "Libvirt"), io.MultiWriter(&output, t.Output()))
	if err != nil || !strings.Contains(output.String(), "--- PASS: TestLibvirt/Migration") {
		t.Errorf("conformance failed: %v", err)
	}
}
