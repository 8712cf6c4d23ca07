//go:build xen

package lab_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

// testConformance runs xenctl's suite inside each dom0, for both back ends. Migrations
// are slow and much the same under either, so each host runs them under one.
func testConformance(t *testing.T, l *lab.Lab) {
	must(t, l.InstallTest(t.Context(), "github.com/vcsched/vcsched/xenctl/internal/conformance"))
	var hosts sync.WaitGroup
	for i, migrating := range []string{"xl", "privcmd"} {
		hosts.Go(func() {
			host := l.Hosts[i]
			output, err := host.Run(t.Context(), fmt.Sprintf(
				"conformance.test -test.v -test.run Xen -test.timeout 25m -scheduler %s -migrating %s", host.Scheduler, migrating))
			t.Logf("under %s:\n%s", host.Scheduler, output)
			if err != nil || !strings.Contains(output, "--- PASS: TestXen/"+migrating+"/Migration") {
				t.Errorf("conformance failed under %s", host.Scheduler)
			}
		})
	}
	hosts.Wait()
}
