package sim

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/xenctl"
)

// Send implements xenctl.Mover. It sends Memory × (1 + Dirty) bytes, at Bandwidth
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
	guest := head.Life.Guest
	if guest.Config.Owner == xenctl.Libvirt {
		if err := h.checkToolstack(xenctl.Libvirt); err != nil {
			return err
		}
		ctx = h.throughLibvirt(ctx)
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
	h.openMove(guest, false)
	resume := func(cause error) error {
		if errors.Is(cause, ErrKilled) {
			return cause
		}
		_ = h.Resume(alive, id) // xl ignores the result too
		_ = h.Tidy(alive, guest.UUID)
		return fmt.Errorf("migration failed, resuming at sender: %w", cause)
	}
	if err := h.sendGuest(ctx, id, head, stream); err != nil {
		return resume(err)
	}
	if err := expect(stream, ready); err != nil {
		return resume(err)
	}
	if err := h.Rename(id, xenctl.MigratedAway.Mark(head.Life.Name)); err != nil {
		return resume(err)
	}
	h.openMove(guest, true)
	started, err := handOver(ctx, stream)
	if err != nil {
		return fmt.Errorf("migration failed in the final handshake, and the guest's state is undefined: %w", err)
	}
	if !started {
		return resume(errors.New("problems at target"))
	}
	// xl does not check that it has destroyed its copy.
	if err := reach(ctx, SenderConfirmed); errors.Is(err, ErrKilled) {
		return err
	} else if err == nil {
		_ = h.Destroy(alive, id)
	}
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
	if err := h.sendPages(ctx, bytes-2*recordOverhead-len(text)-binary.Size(counters{}), guest.Packed, stream); err != nil {
		return err
	}
	if err := reach(ctx, SenderCopying); err != nil {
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
	if err := reach(ctx, SenderSuspended); err != nil {
		return err
	}
	if err := h.handOverDisks(context.WithoutCancel(ctx), id); err != nil {
		return err
	}
	text, _ = binary.Append(nil, binary.BigEndian, final)
	return writeRecord(stream, finalRecord, text)
}

// sendPages sends records that stand for so many bytes, themselves included.
func (h *Host) sendPages(ctx context.Context, bytes int, packed float64, stream io.Writer) error {
	step := max(pagesSize, int(float64(h.config.Bandwidth)*copyStep.Seconds()))
	for bytes >= pagesSize {
		began, want := time.Now(), min(bytes, step)
		if bytes-want < pagesSize {
			want = bytes
		}
		n, err := pretend(stream, want-pagesSize, packed)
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
func handOver(ctx context.Context, stream io.ReadWriter) (started bool, err error) {
	if err := reach(ctx, SenderRenamed); err != nil {
		return false, err
	}
	if _, err := io.WriteString(stream, permission); err != nil {
		return false, err
	}
	if err := reach(ctx, SenderPermitted); err != nil {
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
