package faultsim

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
)

const (
	latency     = 10 * time.Millisecond
	callTimeout = 2 * time.Second
)

var errNoAnswer = errors.New("no answer")

// network loses, delays and repeats messages for as long as the storm lasts.
type network struct {
	*world
	loss, late, repeat float64

	cutsMu sync.Mutex
	cuts   map[link]int
}

// link is one direction between two nodes.
type link struct{ from, to string }

func newNetwork(w *world, script *dice) *network {
	rates := []float64{0, 0.02, 0.1}
	return &network{world: w, loss: pick(script, rates), late: pick(script, rates), repeat: 2 * pick(script, rates), cuts: map[link]int{}}
}

// cut returns the function that mends the links.
func (n *network) cut(links ...link) (mend func()) {
	add := func(delta int) {
		n.cutsMu.Lock()
		defer n.cutsMu.Unlock()
		for _, l := range links {
			n.cuts[l] += delta
		}
	}
	add(1)
	return func() { add(-1) }
}

func (n *network) open(l link) bool {
	n.cutsMu.Lock()
	defer n.cutsMu.Unlock()
	return n.cuts[l] == 0
}

func (n *network) passes(l link, d *dice) bool { return n.open(l) && !n.happens(d, n.loss) }

// send calls deliver as often as the message arrives: perhaps never, perhaps late, perhaps twice.
func (n *network) send(l link, deliver func()) {
	d := n.diceOf("messages", l.from, l.to)
	if !n.passes(l, d) {
		return
	}
	after := func(longest time.Duration) { time.AfterFunc(d.upTo(longest), deliver) }
	if n.happens(d, n.late) {
		after(maxLateness)
	} else {
		after(latency)
	}
	if n.happens(d, n.repeat) {
		after(maxLateness)
	}
}

// call is send with an answer, which can be lost too.
func call[T any](ctx context.Context, n *network, l link, serve func() (T, error)) (none T, _ error) {
	type answer struct {
		value T
		err   error
	}
	answers := make(chan answer, 2)
	n.send(l, func() {
		value, err := serve()
		if n.passes(link{l.to, l.from}, n.diceOf("answers", l.to, l.from)) {
			answers <- answer{value, err}
		}
	})
	timeout := time.NewTimer(callTimeout)
	defer timeout.Stop()
	select {
	case a := <-answers:
		return a.value, a.err
	case <-timeout.C:
	case <-ctx.Done():
	}
	return none, errNoAnswer
}

// connect returns the two ends of something like a TCP connection. A write can
// succeed and never arrive, and a cut holds back both data and the news of a close.
func (n *network) connect(l link) (near, far net.Conn) {
	near, nearWire := net.Pipe()
	far, farWire := net.Pipe()
	carry := func(l link, from, to net.Conn) {
		defer to.Close()
		buffer := make([]byte, 2048)
		for {
			size, err := from.Read(buffer)
			wait.Sleep(n.ctx, n.diceOf("streams", l.from, l.to).upTo(latency))
			sleepWhile(n.ctx, func() bool { return !n.open(l) })
			if err != nil {
				return
			}
			if _, err := to.Write(buffer[:size]); err != nil {
				return
			}
		}
	}
	n.tasks.Go(func() { carry(l, nearWire, farWire) })
	n.tasks.Go(func() { carry(link{l.to, l.from}, farWire, nearWire) })
	return near, far
}
