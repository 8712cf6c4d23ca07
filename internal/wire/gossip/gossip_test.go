package gossip

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

var oldKey, newKey = bytes.Repeat([]byte{1}, 32), bytes.Repeat([]byte{2}, 32)

// network starts nodes on loopback. Those whose name starts with c are controllers.
type network struct {
	*testing.T
	cuts    sync.Map // [2]string{name, address}
	reports sync.Map // [2]string{controller, report}
}

func newNetwork(t *testing.T) *network {
	t.Parallel()
	return &network{T: t}
}

func (w *network) start(config Config, seeds ...*Node) *Node {
	w.Helper()
	if config.Keys == nil {
		config.Keys = [][]byte{oldKey}
	}
	if config.Cluster == "" {
		// Tests run side by side, and one may get a port that another still looks for.
		config.Cluster = w.Name()
	}
	for _, seed := range seeds {
		config.Seeds = append(config.Seeds, seed.Address())
	}
	config.ProbeInterval = 50 * time.Millisecond
	config.Blocked = func(address string) bool {
		_, cut := w.cuts.Load([2]string{config.Name, address})
		return cut
	}
	if strings.HasPrefix(config.Name, "c") {
		config.OnReport = func(report []byte, _ time.Duration) { w.reports.Store([2]string{config.Name, string(report)}, true) }
	}
	node, err := Start(config)
	if err != nil {
		w.Fatal(err)
	}
	w.Cleanup(func() { node.Close() })
	return node
}

func (w *network) cluster(names ...string) []*Node {
	w.Helper()
	var nodes []*Node
	for _, name := range names {
		nodes = append(nodes, w.start(Config{Name: name}, nodes[:min(1, len(nodes))]...))
	}
	w.see(len(nodes), nodes...)
	return nodes
}

func (w *network) cut(a *Node, others ...*Node) {
	for _, b := range others {
		w.cuts.Store([2]string{a.config.Name, b.Address()}, true)
		w.cuts.Store([2]string{b.config.Name, a.Address()}, true)
	}
}

func (w *network) until(what string, done func() bool) {
	w.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.Fatalf("never happened: %s", what)
		}
	}
}

func (w *network) see(members int, nodes ...*Node) {
	w.Helper()
	w.until(fmt.Sprint("each node sees ", members), func() bool {
		return !slices.ContainsFunc(nodes, func(n *Node) bool { return len(n.Members()) != members })
	})
}

// publish repeats a report, as an agent would, until the controllers have it.
func (w *network) publish(from *Node, report string, controllers ...string) {
	w.Helper()
	w.until("the report arrives", func() bool {
		if err := from.Publish([]byte(report)); err != nil {
			w.Fatal(err)
		}
		return !slices.ContainsFunc(controllers, func(name string) bool {
			_, arrived := w.reports.Load([2]string{name, report})
			return !arrived
		})
	})
}

func TestLargeReportsReachEveryController(t *testing.T) {
	w := newNetwork(t)
	nodes := w.cluster("c1", "c2", "a1")
	w.publish(nodes[2], strings.Repeat("100 VMs ", 4000), "c1", "c2")
	w.publish(nodes[0], "from a controller's own host", "c1", "c2")
	if sent, got := nodes[2].Stats(), nodes[1].Stats(); sent.BytesSent < 32000 || got.BytesReceived < 32000 || got.Received < 2 {
		t.Errorf("sender %+v, receiver %+v", sent, got)
	}
	if err := nodes[2].Publish(make([]byte, MaxReport+1)); err == nil {
		t.Error("an oversized report was taken")
	}
}

func TestReportsGoThroughPeersWhileTheDirectPathFails(t *testing.T) {
	w := newNetwork(t)
	nodes := w.cluster("c1", "a1", "a2", "a3")
	w.cut(nodes[0], nodes[1], nodes[2])
	w.publish(nodes[1], "round about", "c1")
	w.until("the one peer with a path relays", func() bool { return nodes[3].Stats().Relayed > 0 })
	if stats := nodes[1].Stats(); stats.Sent != 0 {
		t.Errorf("sent over a cut path: %+v", stats)
	}
	w.cuts.Clear()
	w.until("the direct path is used again", func() bool {
		w.publish(nodes[1], "direct", "c1")
		stats := nodes[1].Stats()
		return stats.Sent > 0 && stats.Unreachable == 0
	})
}

func TestPartitionHeals(t *testing.T) {
	w := newNetwork(t)
	nodes := w.cluster("c1", "a1", "c2", "a2")
	w.cut(nodes[0], nodes[2:]...)
	w.cut(nodes[1], nodes[2:]...)
	w.see(2, nodes...)
	w.publish(nodes[3], "apart", "c2")
	w.cuts.Clear()
	w.see(4, nodes...)
	w.publish(nodes[3], "together", "c1", "c2")
}

func TestControllerReturnsAtAnotherAddress(t *testing.T) {
	w := newNetwork(t)
	nodes := w.cluster("a1", "c1")
	nodes[1].Close()
	w.start(Config{Name: "c1"}, nodes[0])
	w.publish(nodes[0], "found", "c1")
}

func TestOneWhoLeftIsFoundAgainWithoutSeeds(t *testing.T) {
	w := newNetwork(t)
	nodes := w.cluster("c1", "a1")
	_ = nodes[1].Leave()
	w.see(1, nodes[0])
	var back *Node
	w.until("the port is free", func() bool {
		back, _ = Start(Config{Name: "a1", Cluster: t.Name(), Keys: [][]byte{oldKey}, Bind: nodes[1].Address()})
		return back != nil
	})
	defer back.Close()
	w.publish(back, "back", "c1")
}

func TestKeysRotate(t *testing.T) {
	w := newNetwork(t)
	nodes := w.cluster("c1", "a1")
	for step, keys := range [][][]byte{{oldKey, newKey}, {newKey, oldKey}, {newKey}} {
		for i, node := range nodes {
			if err := node.SetKeys(keys); err != nil {
				t.Fatal(err)
			}
			w.publish(nodes[1], fmt.Sprint(step, i), "c1")
		}
	}
	if w.start(Config{Name: "old"}).Join(nodes[0].Address()) == nil {
		t.Error("the retired key still opens the cluster")
	}
	if nodes[0].SetKeys([][]byte{oldKey, []byte("short")}) == nil || len(nodes[0].keyring.GetKeys()) != 1 {
		t.Error("a bad keyring was taken")
	}
}

func TestAnotherClusterIsRefused(t *testing.T) {
	w := newNetwork(t)
	ours := w.start(Config{Name: "c1"})
	if w.start(Config{Name: "a1", Cluster: "theirs"}).Join(ours.Address()) == nil || len(ours.Members()) != 1 {
		t.Errorf("members: %v", ours.Members())
	}
}

func TestBadConfig(t *testing.T) {
	keys := [][]byte{oldKey}
	for want, config := range map[string]Config{
		"name":         {Keys: keys},
		"key is":       {Name: "a"},
		"key size":     {Name: "a", Keys: [][]byte{{1}}},
		"bind address": {Name: "a", Keys: keys, Bind: "127.0.0.1"},
		"to advertise": {Name: "a", Keys: keys, Advertise: "0.0.0.0"},
	} {
		if _, err := Start(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
