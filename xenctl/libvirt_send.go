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
	"regexp"

	"github.com/digitalocean/go-libvirt"

	"github.com/vcsched/vcsched/xenctl/internal/xlstream"
)

// phaseFlags leave the target's copy paused, so that it runs only when the target's agent says so.
const phaseFlags = libvirt.MigrateLive | libvirt.MigratePaused

// offer opens the stream of a guest of libvirt's, after its length. libxl's image and xl's handshake follow.
type offer struct {
	Name, UUID string
	// Live and Cookie are from the source's libvirt, for the target's. Definition is what the guest boots from next.
	Live, Definition string
	Cookie           []byte
	// libvirt keeps no cap, and rounds the size.
	Params Params
	Target Bytes
}

const maxOffer = 1 << 20

func parameters(pairs ...string) (list []libvirt.TypedParam) {
	for i := 0; i < len(pairs); i += 2 {
		list = append(list, libvirt.TypedParam{Field: pairs[i], Value: *libvirt.NewTypedParamValueString(pairs[i+1])})
	}
	return list
}

// sendByLibvirt says libvirt's phases for the source. It calls flush twice while the guest is suspended.
func (h *hypervisor) sendByLibvirt(ctx context.Context, domain Domain, stream io.ReadWriter, closeStream, flush func() error) error {
	// libvirt cannot be told to stop. It does so when it finds the stream closed, and until then may suspend the guest.
	patience, stop := afterGrace(ctx, h.grace+TeardownTime(domain.Memory))
	defer stop()
	if err := h.Tidy(ctx, domain.UUID); err != nil {
		return err
	}
	moves, ours := &h.libvirt.moves, move{Name: domain.Name, UUID: domain.UUID, Domain: domain.ID}
	err := h.libvirt.with(patience, func(d daemon) error {
		guest, err := d.running(domain)
		if err != nil {
			return err
		}
		ours.Name = guest.Name
		if err := h.perform(ctx, d, guest, ours, stream, flush); err != nil {
			return err
		}
		if err := xlstream.Expect(stream, xlstream.Ready); err != nil {
			return fmt.Errorf("waiting for the target to take the guest: %w", err)
		}
		// If this host fails from here on, it must not start the guest when it boots.
		if err := cmp.Or(flush(), h.libvirt.setLinkAside(guest.Name)); err != nil {
			return err
		}
		if err := moves.enter(ours, permitted); err != nil {
			return err
		}
		if _, err := io.WriteString(stream, xlstream.Go); err != nil {
			return fmt.Errorf("giving the target leave to run the guest: %w", err)
		}
		if err := xlstream.Expect(stream, xlstream.Started); err != nil {
			return fmt.Errorf("waiting to hear that the guest runs: %w", err)
		}
		return nil
	})
	_ = closeStream()
	if err == nil {
		// The move has succeeded whatever happens here. Tidy and Destroy finish what this leaves.
		if moves.enter(ours, left) == nil {
			_ = h.Tidy(patience, domain.UUID)
		}
		return nil
	}
	return errors.Join(withCause(ctx, nil, err), h.Tidy(patience, domain.UUID))
}

var currentMemory = regexp.MustCompile(`(?m)^  <currentMemory unit='KiB'>\d+<`)

// perform offers the guest and sends its image. It returns only when libvirt has stopped sending, or is gone.
func (h *hypervisor) perform(ctx context.Context, d daemon, guest libvirt.Domain, ours move, stream io.Writer, flush func() error) error {
	o := offer{Name: ours.Name, UUID: ours.UUID}
	o.Params, _ = h.Params(ctx, ours.Domain) // there are none in a pool with no caps
	var targetErr, definitionErr error
	o.Target, targetErr = h.MemoryTarget(ctx, ours.Domain)
	o.Definition, definitionErr = h.libvirt.definitionOf(d, guest)
	if err := cmp.Or(targetErr, definitionErr, ctx.Err()); err != nil {
		return err
	}
	relay, err := listenOnLoopback()
	if err != nil {
		return err
	}
	defer relay.Close()
	if err := h.libvirt.moves.enter(ours, sending); err != nil {
		return err
	}
	if o.Cookie, o.Live, err = d.DomainMigrateBegin3Params(guest, nil, uint32(phaseFlags)); refused(err) {
		// The guest may be busy with somebody else's job, which must not be taken for ours and ended.
		return errors.Join(fmt.Errorf("libvirt does not let the guest go: %w", err), h.libvirt.moves.end(ours.UUID))
	} else if err != nil {
		return err
	}
	// The target builds from the XML, which does not follow xl mem-set.
	o.Live = currentMemory.ReplaceAllLiteralString(o.Live, fmt.Sprintf("  <currentMemory unit='KiB'>%d<", o.Target>>10))
	return d.sendTo(guest, relay, func(image net.Conn) error {
		defer context.AfterFunc(ctx, func() { image.Close() })()
		text, _ := json.Marshal(o)
		if _, err := stream.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(text))), text...)); err != nil {
			return err
		}
		return xlstream.CopyImage(stream, image, flush)
	})
}

func listenOnLoopback() (net.Listener, error) { return net.Listen("tcp4", "127.0.0.1:0") }

// sendTo has libvirt send a guest's image to take. If another process connects first, libvirt's own connection fails, and so does this.
func (d daemon) sendTo(guest libvirt.Domain, relay net.Listener, take func(image net.Conn) error) error {
	performed := make(chan error, 1)
	go func() {
		defer relay.Close()
		_, err := d.DomainMigratePerform3Params(guest, nil, parameters("migrate_uri", "tcp://"+relay.Addr().String()), nil, phaseFlags)
		performed <- err
	}()
	image, err := relay.Accept()
	if relay.Close(); err != nil {
		return cmp.Or(<-performed, err)
	}
	err = take(image)
	image.Close()
	if failure := <-performed; failure != nil {
		return errors.Join(err, fmt.Errorf("libvirt: %w", failure))
	}
	return err
}

func (l *libvirtd) setLinkAside(name string) error {
	if !exists(l.path(linksDir, name+".xml")) {
		return nil
	}
	return moveFile(l.path(linksDir, ""), l.path(linksDir+asideSuffix, ""), name+".xml", true)
}
