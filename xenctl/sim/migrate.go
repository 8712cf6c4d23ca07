package sim

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// The messages of xl's handshake.
const (
	banner     = "xl migration receiver ready, send binary domain data.\n"
	ready      = "domain received, ready to unpause\x00"
	permission = "domain is yours, you are cleared to unpause\x00"
	report     = "my copy unpause results are as follows\x00"
)

// Between banner and ready the stream is records: a kind, a length and that many bytes.
const (
	headerRecord = 'H' // a header in JSON
	pagesRecord  = 'P' // a number of bytes of memory, which are left out
	finalRecord  = 'F' // the counters of the suspended guest

	maxRecord = 16 << 20
	copyStep  = 100 * time.Millisecond

	recordOverhead = 5
	pagesSize      = recordOverhead + 8
)

type header struct {
	Life life
	// Trace is the key of the workload's function in traces.
	Trace string `json:",omitempty"`
}

type counters struct{ Work, Demand, Backlog float64 }

// traces holds the functions of the guests that are being sent, which no stream can carry.
var traces sync.Map

// sending holds the domains that are being sent.
var sending sync.Map

type outgoing struct {
	host *Host
	id   xenctl.DomainID
}

// pretender is a stream that can count, pace and limit memory that is left out of it.
type pretender interface {
	// Pretend counts up to n bytes as having crossed in a share of their size, and returns how many.
	Pretend(n int, share float64) (int, error)
}

func pretend(stream any, n int, share float64) (int, error) {
	if p, ok := stream.(pretender); ok && n > 0 {
		return p.Pretend(n, share)
	}
	return n, nil
}

// Resume implements xenctl.Mover.
func (h *Host) Resume(ctx context.Context, id xenctl.DomainID) error {
	return h.change(ctx, id, func(d *domain, _ time.Time) error {
		if d.state != xenctl.Suspended {
			return fmt.Errorf("domain %d is not suspended", id)
		}
		h.resume(d)
		return nil
	})
}

func (h *Host) resume(d *domain) {
	d.Name, d.state = strings.TrimSuffix(d.Name, xenctl.MigratedAway.Mark("")), xenctl.Running
	h.endMove(d.UUID, false)
}

// Quiesce implements xenctl.Mover. Nothing here outlives its caller.
func (h *Host) Quiesce(ctx context.Context) error { return ctx.Err() }

func expect(stream io.Reader, message string) error {
	got := make([]byte, len(message))
	if _, err := io.ReadFull(stream, got); err != nil {
		return err
	}
	if string(got) != message {
		return fmt.Errorf("read %q instead of %q", got, message)
	}
	return nil
}

func writeRecord(stream io.Writer, kind byte, body []byte) error {
	_, err := stream.Write(append(binary.BigEndian.AppendUint32([]byte{kind}, uint32(len(body))), body...))
	return err
}

func readRecord(stream io.Reader) (kind byte, body []byte, err error) {
	var head [recordOverhead]byte
	if _, err := io.ReadFull(stream, head[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(head[1:])
	if size > maxRecord {
		return 0, nil, fmt.Errorf("a record of %d bytes is too large", size)
	}
	body = make([]byte, size)
	_, err = io.ReadFull(stream, body)
	return head[0], body, err
}
