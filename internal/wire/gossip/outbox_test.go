package gossip

import (
	"fmt"
	"testing"
	"testing/synctest"
)

func TestSilentPeerCostsBoundedMemoryAndHoldsUpNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wake, sent := make(chan struct{}), make(chan letter, 100)
		box := newOutbox(func(peer string, l letter) {
			if peer == "silent" {
				<-wake
			}
			sent <- l
		})
		post := func(peer, origin string, payload []byte) {
			box.post(peer, letter{frame: frame{origin: origin, target: peer, payload: payload}})
			synctest.Wait()
		}
		for _, report := range []string{"under way", "stale", "fresh"} {
			post("silent", "a", []byte(report))
		}
		big := make([]byte, MaxReport)
		for i := range 50 {
			post("silent", fmt.Sprint(i), big)
		}
		if queued, dropped := box.load(); queued > maxQueuedBytes || dropped == 0 {
			t.Errorf("%d bytes queued, %d dropped", queued, dropped)
		}
		post("other", "a", []byte("other"))
		close(wake)
		for _, want := range []string{"other", "under way", "fresh"} {
			if got := string((<-sent).payload); got != want {
				t.Errorf("sent %.20q, want %q", got, want)
			}
		}
		box.close()
	})
}
