package gossip

import "testing"

func TestALastReportIsSentBeforeItsNodeLeaves(t *testing.T) {
	w := newNetwork(t)
	nodes := w.cluster("c1", "c2", "h1")
	for _, report := range []string{"the one before", "goodbye"} {
		if err := nodes[2].Publish([]byte(report)); err != nil {
			t.Fatal(err)
		}
	}
	_ = nodes[2].Leave()
	for _, controller := range []string{"c1", "c2"} {
		w.until("the goodbye reaches "+controller, func() bool {
			_, arrived := w.reports.Load([2]string{controller, "goodbye"})
			return arrived
		})
	}
}
