package node

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

func TestClientsOfNodesThatLeftAreDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPeers(nil, identity.Agent)
		steady := p.client("steady", "a:1")
		for i := range 100 {
			time.Sleep(peerLifetime / 4)
			p.client(fmt.Sprint("passing", i), "b:1")
			if p.client("steady", "a:1") != steady || len(p.clients) > 1+2*4 {
				t.Fatalf("after %d nodes, the steady one has lost its client, or %d are too many", i, len(p.clients))
			}
		}
		if p.client("steady", "a:2") == steady {
			t.Error("a new address has the old client")
		}
	})
}
