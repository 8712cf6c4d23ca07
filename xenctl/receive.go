package xenctl

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vcsched/vcsched/xenctl/internal/xlstream"
)

func (h *hypervisor) Receive(ctx context.Context, owner Owner, stream io.ReadWriteCloser, gate Gate) error {
	closeStream := sync.OnceValue(stream.Close)
	defer closeStream() //nolint:errcheck // the outcome is xl's
	if err := cmp.Or(ctx.Err(), owner.CheckAdapter()); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = closeStream() })()
	if owner == Libvirt {
		return h.receiveByLibvirt(ctx, stream, closeStream, gate)
	}
	return h.receiveByXL(ctx, stream, closeStream, gate)
}

func (x *xl) receiveByXL(ctx context.Context, stream io.ReadWriter, closeStream func() error, gate Gate) error {
	stdin, toXL, err := os.Pipe()
	if err != nil {
		return err
	}
	defer toXL.Close()
	defer stdin.Close()
	// fromXL stays open until xl exits: if xl cannot write, it leaves its copy of the guest behind.
	fromXL, stdout, err := os.Pipe()
	if err != nil {
		return err
	}
	defer fromXL.Close()
	widen(toXL)
	command := x.command("migrate-receive")
	command.Stdin, command.Stdout = stdin, stdout
	receiver, err := x.start(command)
	stdin.Close()
	stdout.Close()
	if err != nil {
		return err
	}

	patience, stop := afterGrace(ctx, x.grace)
	defer stop()
	exited := make(chan error, 1)
	go func() { exited <- receiver.wait(patience) }()
	defer context.AfterFunc(patience, func() { toXL.Close(); fromXL.Close() })()

	guest, err := greet(stream, fromXL, toXL)
	if err == nil {
		err = admit(stream, fromXL, toXL, func() error { return forget(ctx, guest.namedDisks()) }, gate)
	}
	toXL.Close() // unless it has had permission, xl now destroys its copy
	if err == nil {
		err = relayReport(stream, fromXL)
	}
	_ = closeStream()
	xlErr := <-exited
	if err != nil {
		return guest.secrets().conceal(withCause(ctx, err, xlErr))
	}
	return nil
}

// greet relays the start of a migration, and returns the configuration from which xl builds the guest.
func greet(stream io.ReadWriter, fromXL io.Reader, toXL io.Writer) (guest libxlConfig, _ error) {
	if err := relay(stream, fromXL, xlstream.Banner); err != nil {
		return guest, fmt.Errorf("greeting the sender: %w", err)
	}
	config, err := xlstream.CopyConfig(toXL, stream)
	if err == nil {
		err = json.Unmarshal(config, &guest)
	}
	if err != nil {
		return guest, fmt.Errorf("copying the guest's configuration: %w", err)
	}
	return guest, nil
}

// admit relays the rest up to the sender's permission to run the guest, which xl gets only if the gate agrees.
func admit(stream io.ReadWriter, fromXL io.Reader, toXL io.Writer, forgetDisks func() error, gate Gate) error {
	if err := copyImage(toXL, stream, forgetDisks, gate); err != nil {
		return err
	}
	if err := relay(stream, fromXL, xlstream.Ready); err != nil {
		return fmt.Errorf("asking to run the guest: %w", err)
	}
	if err := awaitLeave(stream, forgetDisks, gate); err != nil {
		return err
	}
	_, err := io.WriteString(toXL, xlstream.Go)
	return err
}

// copyImage calls forgetDisks after the sender's first flush, and awaitLeave does after its second.
func copyImage(to io.Writer, stream io.Reader, forgetDisks func() error, gate Gate) error {
	// A large cache takes long to drop, so most of it goes while the guest still runs.
	if err := forgetDisks(); err != nil {
		return err
	}
	err := xlstream.CopyImage(to, stream, func() error {
		if gate.Attach != nil {
			if err := gate.Attach(); err != nil {
				return err
			}
		}
		return forgetDisks()
	})
	if err != nil {
		return fmt.Errorf("copying the guest: %w", err)
	}
	return nil
}

func awaitLeave(stream io.Reader, forgetDisks func() error, gate Gate) error {
	if err := xlstream.Expect(stream, xlstream.Go); err != nil {
		return fmt.Errorf("waiting for permission to run the guest: %w", err)
	}
	if err := forgetDisks(); err != nil {
		return err
	}
	return gate.Release()
}

func relay(to io.Writer, from io.Reader, message string) error {
	if err := xlstream.Expect(from, message); err != nil {
		return err
	}
	_, err := io.WriteString(to, message)
	return err
}

// relayReport returns nil if the guest has started and the sender was told.
func relayReport(stream io.Writer, fromXL io.Reader) error {
	report := make([]byte, len(xlstream.Started))
	if _, err := io.ReadFull(fromXL, report); err != nil {
		return fmt.Errorf("starting the guest: %w", err)
	}
	_, err := stream.Write(report)
	if string(report) == xlstream.Started {
		return err
	}
	// xl destroys its copy, and then hands the guest back.
	return errors.Join(errors.New("xl could not rename or unpause the guest"), relay(stream, fromXL, xlstream.Go))
}

// widen lets xl and this process each move more at a turn, where the kernel allows.
func widen(pipe *os.File) {
	const setPipeSize = 1031 // F_SETPIPE_SZ, which only Linux defines
	if raw, err := pipe.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, setPipeSize, 1<<20) })
	}
}
