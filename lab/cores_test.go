//go:build xen

package lab_test

import (
	"testing"
	"time"

	"github.com/vcsched/vcsched/lab"
)

// TestFourCores shares four cores among guests of unequal needs, in counted time. Plain Xen gives the worst of them 87% of its ideal share.
func TestFourCores(t *testing.T) {
	l, err := lab.Boot(t.Context(), lab.Options{Schedulers: []string{"credit2"}, CPUs: 5, Counted: true, Logf: t.Logf})
	must(t, err)
	t.Cleanup(l.Close)
	must(t, l.Install(t.Context(), recorder))
	mix := mixOf(4, lab.Guest{VCPUs: 4, Work: lab.Steady(1)}, lab.Guest{VCPUs: 2, Work: lab.Steady(0.8)},
		lab.Guest{Work: lab.Steady(1)}, lab.Guest{Work: lab.Steady(0.5)}, lab.Guest{VCPUs: 4, Work: lab.Steady(0.1)})
	startMix(t, l.Hosts[0], mix)
	shared := recordTrial(t, l.Hosts[0], mix, "caps", 30*time.Second).From(15 * time.Second)
	t.Logf("the least yield is %.3f, the ideal %.3f, and %.2f cores are used", shared.LeastYield(), shared.IdealYield(), shared.Work())
	must(t, expect(shared.OfIdeal() >= 0.92 && shared.Work() >= 3.9, "that is too little"))
}
