package gossip

import (
	"bytes"
	"fmt"
	"sync"
	"time"
)

const (
	// patience is how long a direct send may take before the report also goes through peers.
	patience = 500 * time.Millisecond
	// relayFanout is how many peers are tried at once while none is known to get through.
	relayFanout = 3
)

// Publish sends a report to every controller. It does not block, unless on this
// node's own OnReport. The caller must not change the report afterwards.
func (n *Node) Publish(report []byte) error {
	if len(report) > MaxReport {
		return fmt.Errorf("gossip: a report of %d bytes is over the limit of %d", len(report), MaxReport)
	}
	now := time.Now()
	for _, controller := range n.roster.controllers() {
		l := letter{frame{kind: kindReport, origin: n.config.Name, target: controller.Name, payload: report}, now}
		if controller.Name == n.config.Name {
			n.deliver(l.frame)
			continue
		}
		// A broken path is still tried, which is how its repair is noticed.
		if n.routes.broken(controller.Name) {
			n.detour(l)
		}
		n.outbox.post(controller.Name, l)
	}
	return nil
}

func (n *Node) deliver(f frame) {
	n.counters.received.Add(1)
	n.config.OnReport(bytes.Clone(f.payload), f.delay)
}

// detour hands a report to the peer that got the last one through, or else to a few at random.
func (n *Node) detour(l letter) {
	relays := []string{n.routes.takeRelay(l.target)}
	if relays[0] == "" {
		relays = n.roster.sample(relayFanout, l.target)
	}
	for _, relay := range relays {
		n.outbox.post(relay, l)
	}
}

// send is the outbox's way out.
func (n *Node) send(peer string, l letter) {
	switch {
	case l.origin != n.config.Name:
		if n.transmit(peer, l) {
			n.counters.relayed.Add(1)
			n.acknowledge(l.frame)
		}
	case peer != l.target:
		if n.transmit(peer, l) {
			n.counters.detoured.Add(1)
		}
	default:
		n.sendDirect(l)
	}
}

func (n *Node) sendDirect(l letter) {
	failed := func() {
		if n.routes.fail(l.target) {
			n.config.Logger.Info("cannot reach a controller; relaying reports through peers", "controller", l.target)
			n.detour(l)
		}
	}
	slow := time.AfterFunc(patience, failed)
	sent := n.transmit(l.target, l)
	slow.Stop()
	if !sent {
		failed()
		return
	}
	n.counters.sent.Add(1)
	if n.routes.forget(l.target) {
		n.config.Logger.Info("reports reach a controller directly again", "controller", l.target)
	}
}

func (n *Node) transmit(peer string, l letter) bool {
	l.delay += time.Since(l.queued)
	to, sent := n.roster.member(peer)
	if to.Controller {
		sent = n.sendOverLink(to, l.encode()) == nil
	} else if sent {
		sent = n.list.SendReliable(to.node(), l.encode()) == nil
	}
	if !sent {
		n.counters.failed.Add(1)
	}
	return sent
}

func (n *Node) acknowledge(relayed frame) {
	if origin, known := n.roster.member(relayed.origin); known {
		receipt := frame{kind: kindReceipt, origin: n.config.Name, target: relayed.origin, payload: []byte(relayed.target)}
		// Without the receipt, the origin only tries other relays.
		_ = n.list.SendBestEffort(origin.node(), receipt.encode())
	}
}

// receive never blocks on the network. A relay sends only to the target, so no report can loop.
func (n *Node) receive(message []byte) {
	select {
	case <-n.started:
	default:
		return
	}
	f, err := parseFrame(message)
	mine := f.target == n.config.Name
	switch {
	case err != nil || f.origin == n.config.Name:
		n.counters.rejected.Add(1)
	case f.kind == kindReceipt && mine:
		n.routes.confirm(string(f.payload), f.origin)
	case f.kind == kindReport && mine && n.config.OnReport != nil:
		n.deliver(f)
	case f.kind == kindReport && n.roster.isController(f.target):
		f.payload = bytes.Clone(f.payload)
		n.outbox.post(f.target, letter{f, time.Now()})
	default:
		n.counters.rejected.Add(1)
	}
}

// routes holds the controllers to which the direct path is broken, each with
// the peer that confirmed the last relay, if any did.
type routes struct {
	mu     sync.Mutex
	relays map[string]string
}

func (r *routes) broken(controller string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, broken := r.relays[controller]
	return broken
}

// fail marks the path broken, and reports whether that is news.
func (r *routes) fail(controller string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, broken := r.relays[controller]; broken {
		return false
	}
	if r.relays == nil {
		r.relays = map[string]string{}
	}
	r.relays[controller] = ""
	return true
}

// forget reports whether the path had been broken.
func (r *routes) forget(controller string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, broken := r.relays[controller]
	delete(r.relays, controller)
	return broken
}

func (r *routes) confirm(controller, relay string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, broken := r.relays[controller]; broken {
		r.relays[controller] = relay
	}
}

// takeRelay uses up the confirmation: a relay must earn each next report.
func (r *routes) takeRelay(controller string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	relay, broken := r.relays[controller]
	if broken {
		r.relays[controller] = ""
	}
	return relay
}
