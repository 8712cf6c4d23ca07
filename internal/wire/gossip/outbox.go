package gossip

import (
	"slices"
	"sync"
	"time"
)

const (
	maxQueuedBytes = 16 << 20
	maxLaneLength  = 256
)

// letter is a frame that waits to be sent.
type letter struct {
	frame
	queued time.Time
}

// outbox queues letters in one lane for each peer, so that a silent peer holds
// up nobody else. A lane, and its goroutine, last while it has letters.
type outbox struct {
	send    func(peer string, l letter)
	senders sync.WaitGroup

	mu      sync.Mutex
	lanes   map[string][]letter
	bytes   int
	dropped uint64
	closed  bool
}

func newOutbox(send func(peer string, l letter)) *outbox {
	return &outbox{send: send, lanes: map[string][]letter{}}
}

// post never blocks. A letter takes the place of a waiting one with the same ends.
func (o *outbox) post(peer string, l letter) {
	o.mu.Lock()
	defer o.mu.Unlock()
	lane, running := o.lanes[peer]
	older := slices.IndexFunc(lane, func(w letter) bool { return w.origin == l.origin && w.target == l.target })
	switch {
	case o.closed:
	case older >= 0 && o.bytes+len(l.payload)-len(lane[older].payload) <= maxQueuedBytes:
		o.bytes += len(l.payload) - len(lane[older].payload)
		lane[older] = l
		o.dropped++
	case len(lane) == maxLaneLength || o.bytes+len(l.payload) > maxQueuedBytes:
		o.dropped++
	default:
		o.bytes += len(l.payload)
		o.lanes[peer] = append(lane, l)
		if !running {
			o.senders.Go(func() {
				for l, ok := o.next(peer); ok; l, ok = o.next(peer) {
					o.send(peer, l)
				}
			})
		}
	}
}

func (o *outbox) next(peer string) (letter, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	lane := o.lanes[peer]
	if len(lane) == 0 || o.closed {
		delete(o.lanes, peer)
		return letter{}, false
	}
	first := lane[0]
	o.lanes[peer] = slices.Delete(lane, 0, 1)
	o.bytes -= len(first.payload)
	return first, true
}

func (o *outbox) load() (queuedBytes int, dropped uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.bytes, o.dropped
}

// flush returns once no letter waits or is being sent, or after the timeout.
func (o *outbox) flush(timeout time.Duration) {
	busy := func() bool {
		o.mu.Lock()
		defer o.mu.Unlock()
		return len(o.lanes) > 0
	}
	for deadline := time.Now().Add(timeout); busy() && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
}

// close discards what waits, and returns when the sends under way have ended.
func (o *outbox) close() {
	o.mu.Lock()
	o.closed = true
	o.mu.Unlock()
	o.senders.Wait()
}
