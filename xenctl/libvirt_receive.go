package xenctl

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/google/uuid"
	"libvirt.org/go/libvirtxml"

	"github.com/vcsched/vcsched/xenctl/internal/xlstream"
)

// receiveByLibvirt says libvirt's phases for the target.
func (h *hypervisor) receiveByLibvirt(ctx context.Context, stream io.ReadWriter, closeStream func() error, gate Gate) error {
	patience, stop := afterGrace(ctx, h.grace)
	defer stop()
	o, disks, err := readOffer(stream)
	if err != nil {
		return withCause(ctx, err, nil)
	}
	forgetDisks := func() error { return forget(ctx, disks) }
	var built Domain
	err = h.libvirt.with(patience, func(d daemon) error {
		if err := h.restore(ctx, d, o, stream, forgetDisks, gate); err != nil {
			return err
		}
		guest, _, err := d.DomainMigrateFinish3Params(parameters("destination_name", o.Name), nil, uint32(phaseFlags), 0)
		if err != nil {
			return fmt.Errorf("libvirt could not build the guest, and says why in /var/log/libvirt/libxl: %w", err)
		}
		built = Domain{ID: DomainID(guest.ID), UUID: o.UUID}
		if o.Params.Weight > 0 {
			_ = h.SetParams(ctx, built.ID, o.Params) // this pool may have no caps
		}
		if o.Target%sizeGrain != 0 {
			return h.libvirt.resize(d, guest, o.UUID, o.Target)
		}
		return nil
	})
	if err == nil {
		err = askLeave(stream, forgetDisks, gate)
	}
	if err == nil {
		// This is the point of no return. From here on nothing takes the copy for one that never ran.
		err = h.libvirt.moves.end(o.UUID)
	}
	if err != nil {
		_ = closeStream()
		return errors.Join(withCause(ctx, err, nil), h.Tidy(patience, o.UUID))
	}
	if err := h.Unpause(patience, built.ID); err != nil {
		return fmt.Errorf("starting the guest: %w", err)
	}
	_, err = io.WriteString(stream, xlstream.Started)
	return err
}

func askLeave(stream io.ReadWriter, forgetDisks func() error, gate Gate) error {
	if _, err := io.WriteString(stream, xlstream.Ready); err != nil {
		return fmt.Errorf("asking to run the guest: %w", err)
	}
	return awaitLeave(stream, forgetDisks, gate)
}

func readOffer(stream io.Reader) (o offer, disks []Disk, err error) {
	var size uint32
	var live libvirtxml.Domain
	if err = binary.Read(stream, binary.BigEndian, &size); err == nil && size > maxOffer {
		err = fmt.Errorf("it has %d bytes, and the limit is %d", size, maxOffer)
	}
	if err == nil {
		text := make([]byte, size)
		_, err = io.ReadFull(stream, text)
		err = cmp.Or(err, json.Unmarshal(text, &o), live.Unmarshal(o.Live), uuid.Validate(o.UUID))
	}
	if err == nil && (live.Name != o.Name || live.UUID != o.UUID) {
		err = errors.New("it is that of another guest")
	}
	if err != nil {
		return o, nil, fmt.Errorf("reading the guest's configuration: %w", err)
	}
	return o, pathsOf(live), nil
}

// restore defines the guest, and feeds its image to libvirt. Defining it first keeps that out of the downtime,
// and libvirt then keeps the definition beside the live XML.
func (h *hypervisor) restore(ctx context.Context, d daemon, o offer, stream io.Reader, forgetDisks func() error, gate Gate) error {
	if err := h.checkUnused(ctx, o.UUID); err != nil {
		return err
	}
	if err := h.clearAway(ctx, d, o.UUID); err != nil {
		return err
	}
	ours := move{Name: o.Name, UUID: o.UUID, Defined: uuidIn(h.libvirt.path(definitionsDir, o.Name+".xml")) != o.UUID}
	if err := h.libvirt.moves.enter(ours, receiving); err != nil {
		return err
	}
	if err := h.libvirt.welcome(d, o.Name, o.UUID, o.Definition); err != nil {
		return fmt.Errorf("defining the guest: %w", err)
	}
	_, uri, err := d.DomainMigratePrepare3Params(parameters("destination_xml", o.Live, "migrate_uri", "tcp://127.0.0.1"), o.Cookie, uint32(phaseFlags))
	if err != nil {
		return fmt.Errorf("libvirt does not take the guest: %w", err)
	}
	// libvirt closes its port only after a connection, so this one is made even if the move has been called off.
	image, err := net.Dial("tcp4", strings.TrimPrefix(strings.Join(uri, ""), "tcp://"))
	if err != nil {
		return err
	}
	defer image.Close()
	defer context.AfterFunc(ctx, func() { image.Close() })()
	return copyImage(image, stream, forgetDisks, gate)
}
