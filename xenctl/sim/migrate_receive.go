package sim

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// Receive implements xenctl.Mover.
func (h *Host) Receive(ctx context.Context, owner xenctl.Owner, stream io.ReadWriteCloser, gate xenctl.Gate) error {
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { stream.Close() })()
	alive := context.WithoutCancel(ctx)
	if err := h.checkToolstack(owner); err != nil {
		return err
	} else if owner == xenctl.Libvirt {
		ctx = h.throughLibvirt(ctx)
	}

	if _, err := io.WriteString(stream, banner); err != nil {
		return err
	}
	id, name, err := h.receiveHeader(stream)
	if err != nil {
		return err
	}
	at := func(step Step) func() error { return func() error { return reach(ctx, step) } }
	forget := func() error { return h.handOverDisks(alive, id) }
	attach := func() error {
		if gate.Attach != nil {
			if err := gate.Attach(); err != nil {
				return err
			}
		}
		return h.read(alive, id, func(d *domain, _ time.Time) error { return h.openDisks(d) })
	}
	accept := func() error {
		return h.read(alive, id, func(d *domain, _ time.Time) error { h.endMove(d.UUID, false); return nil })
	}
	discard := func(cause error) error {
		if !errors.Is(cause, ErrKilled) {
			_ = h.Destroy(alive, id)
		}
		return cause
	}
	if err := inTurn(at(ReceiverBuilt), func() error { return h.receiveMemory(alive, id, stream) }, attach, at(ReceiverFilled)); err != nil {
		return discard(err)
	}
	if _, err := io.WriteString(stream, ready); err != nil {
		return err // xl exits here without cleaning up
	}
	if err := inTurn(func() error { return expect(stream, permission) }, at(ReceiverAsking), forget, gate.Release, at(ReceiverReleased)); err != nil {
		return discard(err)
	}
	err = inTurn(func() error { return h.Rename(id, name) }, accept, at(ReceiverRenamed), func() error { return h.Unpause(alive, id) })
	if errors.Is(err, ErrKilled) {
		return err
	}
	if err == nil {
		if err := reach(ctx, ReceiverStarted); err != nil {
			return err
		}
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

// inTurn stops at the first error.
func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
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
	guest.Name = xenctl.Incoming.Mark(guest.Name)
	for i := range guest.Config.CPUFeatures[:min(len(guest.Config.CPUFeatures), len(h.config.GuestFeatures))] {
		guest.Config.CPUFeatures[i] &= h.config.GuestFeatures[i]
	}
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	if guest.Config.Owner != xenctl.Libvirt { // the adapter carries those of libvirt's guests
		guest.Params = rebuilt(guest)
	}
	d := h.restored(life{Guest: guest, Target: head.Life.Target, MaxMemory: head.Life.MaxMemory}, head.Life.Born)
	d.state = xenctl.Paused
	if d.Memory > d.Target+1<<20 {
		return 0, "", errors.New("the guest holds more memory than its target allows")
	}
	if err = h.add(d); err == nil {
		h.readDisks(d) // its back end opens them long before the source lets go
	}
	if err == nil && guest.Config.Owner == xenctl.Libvirt {
		_, had := h.defined[guest.UUID]
		h.moves[guest.UUID] = openMove{target: true, defined: !had}
		guest.Name, guest.Memory, guest.Params = head.Life.Name, head.Life.MaxMemory, rebuilt(guest)
		h.define(guest, true)
	}
	return d.id, head.Life.Name, err
}

func (h *Host) receiveMemory(ctx context.Context, id xenctl.DomainID, stream io.Reader) error {
	var packed float64
	_ = h.read(ctx, id, func(d *domain, _ time.Time) error { packed = d.Packed; return nil }) // the last record finds a copy that is gone
	for {
		kind, body, err := readRecord(stream)
		if err != nil {
			return err
		}
		if kind == pagesRecord && len(body) == 8 {
			_, _ = pretend(stream, int(binary.BigEndian.Uint64(body)), packed)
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
