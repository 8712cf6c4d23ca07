package sim

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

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
	// Pretend counts up to n bytes as having crossed, and returns how many.
	Pretend(n int) (int, error)
}

func pretend(stream any, n int) (int, error) {
	if p, ok := stream.(pretender); ok && n > 0 {
		return p.Pretend(n)
	}
	return n, nil
}

// Send implements xenctl.Migrator. It sends Memory × (1 + Dirty) bytes, at Bandwidth
// or the stream's pace if that is slower.
func (h *Host) Send(ctx context.Context, id xenctl.DomainID, stream io.ReadWriteCloser) error {
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { stream.Close() })()
	alive := context.WithoutCancel(ctx) // xl goes on until it finds the stream closed

	var head header
	var need float64
	if err := h.changeGuest(ctx, id, func(d *domain, _ time.Time) { head.Life, need = d.life, d.need }); err != nil {
		return err
	}
	if _, busy := sending.LoadOrStore(outgoing{h, id}, true); busy {
		return errors.New("failed to enable logdirty: the guest is already being sent")
	}
	defer sending.Delete(outgoing{h, id})
	if trace := head.Life.Workload.Trace; trace != nil {
		head.Trace, head.Life.Workload.Phases = uuid.NewString(), Steady(need).Phases
		traces.Store(head.Trace, trace)
		defer traces.Delete(head.Trace)
	}
	if err := expect(stream, banner); err != nil {
		return fmt.Errorf("no banner from the receiver: %w", err)
	}
	resume := func(cause error) error {
		_ = h.Resume(alive, id) // xl ignores the result too
		return fmt.Errorf("migration failed, resuming at sender: %w", cause)
	}
	if err := h.sendGuest(ctx, id, head, stream); err != nil {
		return resume(err)
	}
	if err := expect(stream, ready); err != nil {
		return resume(err)
	}
	if err := h.Rename(id, head.Life.Name+xenctl.MigratedAwaySuffix); err != nil {
		return resume(err)
	}
	started, err := handOver(stream)
	if err != nil {
		return fmt.Errorf("migration failed in the final handshake, and the guest's state is undefined: %w", err)
	}
	if !started {
		return resume(errors.New("problems at target"))
	}
	_ = h.Destroy(alive, id)
	return nil
}

// sendGuest copies memory while the guest runs, then suspends it and sends the rest.
func (h *Host) sendGuest(ctx context.Context, id xenctl.DomainID, head header, stream io.Writer) error {
	text, err := json.Marshal(head)
	if err != nil {
		return err
	}
	if err := writeRecord(stream, headerRecord, text); err != nil {
		return err
	}
	guest := head.Life.Guest
	if guest.Config.PCIPassthrough || guest.Config.VNUMA || guest.Config.Type == "pv" && h.config.NoPVMigration {
		return errors.New("failed to enable logdirty")
	}
	bytes := int(float64(guest.Memory) * (1 + guest.Dirty))
	if err := h.sendPages(ctx, bytes-2*recordOverhead-len(text)-binary.Size(counters{}), stream); err != nil {
		return err
	}
	var final counters
	err = h.change(ctx, id, func(d *domain, _ time.Time) error {
		if d.state != xenctl.Running {
			return errors.New("failed to suspend the guest")
		}
		d.state, final = xenctl.Suspended, counters{d.Work, d.Demand, d.Backlog}
		return nil
	})
	if err != nil {
		return err
	}
	text, _ = binary.Append(nil, binary.BigEndian, final)
	return writeRecord(stream, finalRecord, text)
}

// sendPages sends records that stand for so many bytes, themselves included.
func (h *Host) sendPages(ctx context.Context, bytes int, stream io.Writer) error {
	step := max(pagesSize, int(float64(h.config.Bandwidth)*copyStep.Seconds()))
	for bytes >= pagesSize {
		began, want := time.Now(), min(bytes, step)
		if bytes-want < pagesSize {
			want = bytes
		}
		n, err := pretend(stream, want-pagesSize)
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(seconds(float64(n)/float64(h.config.Bandwidth)) - time.Since(began)):
		}
		if err := writeRecord(stream, pagesRecord, binary.BigEndian.AppendUint64(nil, uint64(n))); err != nil {
			return err
		}
		bytes -= n + pagesSize
	}
	return nil
}

// handOver passes the point of no return. Without an error, it knows whether the other copy runs.
func handOver(stream io.ReadWriter) (started bool, err error) {
	if _, err := io.WriteString(stream, permission); err != nil {
		return false, err
	}
	if err := expect(stream, report); err != nil {
		return false, err
	}
	var status [1]byte
	if _, err := io.ReadFull(stream, status[:]); err != nil {
		return false, err
	}
	if status[0] != 0 {
		return false, expect(stream, permission)
	}
	return true, nil
}

// Receive implements xenctl.Migrator.
func (h *Host) Receive(ctx context.Context, stream io.ReadWriteCloser, release func() error) error {
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { stream.Close() })()
	alive := context.WithoutCancel(ctx)

	if _, err := io.WriteString(stream, banner); err != nil {
		return err
	}
	id, name, err := h.receiveHeader(stream)
	if err != nil {
		return err
	}
	discard := func(cause error) error {
		_ = h.Destroy(alive, id)
		return cause
	}
	if err := h.receiveMemory(alive, id, stream); err != nil {
		return discard(err)
	}
	if _, err := io.WriteString(stream, ready); err != nil {
		return err // xl exits here without cleaning up
	}
	if err := expect(stream, permission); err != nil {
		return discard(err)
	}
	if err := release(); err != nil {
		return discard(err)
	}
	if err = h.Rename(id, name); err == nil {
		err = h.Unpause(alive, id)
	}
	if err == nil {
		_, err = io.WriteString(stream, report+"\x00")
		return err
	}
	if _, lost := io.WriteString(stream, report+"\x01"); lost != nil {
		return errors.Join(err, lost)
	}
	_ = h.Destroy(alive, id)
	_, _ = io.WriteString(stream, permission)
	return err
}

// receiveHeader builds the paused copy, and returns its id and its own name.
func (h *Host) receiveHeader(stream io.Reader) (xenctl.DomainID, string, error) {
	kind, text, err := readRecord(stream)
	if err != nil {
		return 0, "", err
	}
	var head header
	if kind != headerRecord || json.Unmarshal(text, &head) != nil {
		return 0, "", errors.New("the stream does not start with a guest")
	}
	guest := head.Life.Guest
	if trace, found := traces.Load(head.Trace); found {
		guest.Workload.Trace = trace.(func(time.Duration) float64)
	}
	guest.Name += xenctl.IncomingSuffix
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	d := newDomain(guest, head.Life.Born)
	d.state = xenctl.Paused
	err = h.add(d)
	return d.id, head.Life.Name, err
}

func (h *Host) receiveMemory(ctx context.Context, id xenctl.DomainID, stream io.Reader) error {
	for {
		kind, body, err := readRecord(stream)
		if err != nil {
			return err
		}
		if kind == pagesRecord && len(body) == 8 {
			_, _ = pretend(stream, int(binary.BigEndian.Uint64(body)))
		}
		if kind != finalRecord {
			continue
		}
		var final counters
		if _, err := binary.Decode(body, binary.BigEndian, &final); err != nil {
			return err
		}
		return h.changeGuest(ctx, id, func(d *domain, _ time.Time) {
			d.Work, d.Demand, d.Backlog = final.Work, final.Demand, final.Backlog
		})
	}
}

// Resume implements xenctl.Migrator.
func (h *Host) Resume(ctx context.Context, id xenctl.DomainID) error {
	return h.change(ctx, id, func(d *domain, _ time.Time) error {
		if d.state != xenctl.Suspended {
			return fmt.Errorf("domain %d is not suspended", id)
		}
		d.Name, d.state = strings.TrimSuffix(d.Name, xenctl.MigratedAwaySuffix), xenctl.Running
		return nil
	})
}

// Quiesce implements xenctl.Migrator. Nothing here outlives its caller.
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
