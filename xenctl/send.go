package xenctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/vcsched/vcsched/xenctl/internal/xlstream"
)

func (h *hypervisor) Send(ctx context.Context, id DomainID, stream io.ReadWriteCloser) error {
	closeStream := sync.OnceValue(stream.Close)
	defer closeStream() //nolint:errcheck // the outcome is xl's
	guest, err := h.guest(ctx, id)
	if err != nil {
		return err
	}
	if guest.State != Running {
		return fmt.Errorf("domain %d is not running, and would not answer a request to suspend", id)
	}
	disks, err := h.depart(ctx, id)
	if err != nil {
		return err
	}
	defer disks.close()
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	defer context.AfterFunc(ctx, func() { _ = closeStream() })()
	copying, stopFlushing := context.WithCancel(ctx)
	defer stopFlushing()
	go func() {
		if err := disks.keepFlushing(copying); copying.Err() == nil {
			giveUp(err)
		}
	}()
	flush := func() error {
		stopFlushing()
		err := disks.flush(ctx)
		if err != nil {
			giveUp(err)
		}
		return err
	}

	if h.byLibvirt(guest) {
		return disks.secrets.conceal(h.sendByLibvirt(ctx, guest, stream, closeStream, flush))
	}
	release, err := h.monitors.hold(id)
	if err != nil {
		return err
	}
	defer h.wakeMonitors(ctx)
	defer release()
	var streamErr error
	err = h.migrate(ctx, guest, func(fromXL, toXL *os.File) { streamErr = dismiss(stream, closeStream, fromXL, toXL, flush) })
	if err != nil {
		return disks.secrets.conceal(withCause(ctx, streamErr, err))
	}
	return nil
}

// dismiss relays a migration from xl migrate, and closes all three ends. While the guest is suspended it calls
// flush twice. If that fails, xl finds the stream closed before it has given its permission, and resumes the guest.
func dismiss(stream io.ReadWriter, closeStream func() error, fromXL io.ReadCloser, toXL io.WriteCloser, flush func() error) error {
	var answers sync.WaitGroup
	answers.Go(func() {
		defer closeStream() //nolint:errcheck // the outcome is xl's
		defer toXL.Close()
		// The second flush catches a request that a back end took from the guest's ring only after the first.
		if relay(toXL, stream, xlstream.Banner) == nil && xlstream.Expect(stream, xlstream.Ready) == nil && flush() == nil {
			_, _ = io.Copy(toXL, io.MultiReader(strings.NewReader(xlstream.Ready), stream))
		}
	})
	_, err := xlstream.CopyConfig(stream, fromXL)
	if err == nil {
		// The first comes before the image ends, since the target then opens the disks and reads qcow2's tables.
		err = xlstream.CopyImage(stream, fromXL, flush)
	}
	if err == nil {
		_, err = io.Copy(stream, fromXL)
	}
	fromXL.Close()
	_ = closeStream()
	answers.Wait()
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil // xl has given up, and says why
	}
	return err
}

// withCause puts the reason why the stream ended, if there is one, before what xl made of that.
func withCause(ctx context.Context, streamErr, xlErr error) error {
	if ctx.Err() != nil {
		streamErr = context.Cause(ctx)
	}
	switch {
	case streamErr == nil || errors.Is(streamErr, os.ErrClosed) && xlErr != nil:
		return xlErr
	case xlErr == nil:
		return streamErr
	default:
		return fmt.Errorf("%w; %w", streamErr, xlErr)
	}
}

// migrate runs xl migrate, with talk in the place of the receiver.
func (x *xl) migrate(ctx context.Context, guest Domain, talk func(fromXL, toXL *os.File)) error {
	// xl insists on running a shell command as its transport. This one only lends us
	// its two pipes, through /proc, which spares a relay process and a copy of every byte.
	const lendPipes = "exec 5<&0 6>&1; echo $$ >&3; read done <&4; exit 0"
	pids, pidsEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	defer pids.Close()
	defer pidsEnd.Close()
	lentEnd, lent, err := os.Pipe()
	if err != nil {
		return err
	}
	defer lent.Close()
	defer lentEnd.Close()
	command := x.command("migrate", "-s", "", guest.ID.argument(), lendPipes)
	command.ExtraFiles = []*os.File{pidsEnd, lentEnd}
	sender, err := x.start(command)
	if err != nil {
		return err
	}

	exited, markExited := context.WithCancel(context.Background())
	var talking sync.WaitGroup
	var pipeErr error
	talking.Go(func() {
		defer lent.Close()
		defer context.AfterFunc(exited, func() { pids.Close() })()
		var pid int
		if _, err := fmt.Fscanln(pids, &pid); err != nil {
			return // xl failed before it needed a transport
		}
		fromXL, fromErr := os.OpenFile(fmt.Sprintf("/proc/%d/fd/5", pid), os.O_RDONLY|syscall.O_NONBLOCK, 0)
		toXL, toErr := os.OpenFile(fmt.Sprintf("/proc/%d/fd/6", pid), os.O_WRONLY|syscall.O_NONBLOCK, 0)
		lent.Close()
		closePipes := func() { fromXL.Close(); toXL.Close() }
		defer closePipes()
		if pipeErr = errors.Join(fromErr, toErr); pipeErr == nil {
			defer context.AfterFunc(exited, closePipes)()
			widen(fromXL)
			talk(fromXL, toXL)
		}
	})
	// After a success, xl destroys the copy here once the stream has closed.
	patience, stop := afterGrace(ctx, x.grace+TeardownTime(guest.Memory))
	defer stop()
	err = sender.wait(patience)
	markExited()
	talking.Wait()
	return errors.Join(pipeErr, err)
}

// afterGrace ends a while after ctx does. By then an xl whose stream was closed is hung, and killing it does no more harm.
func afterGrace(ctx context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	patience, cancel := context.WithCancel(context.Background())
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(grace, cancel) })
	return patience, func() { stop(); cancel() }
}

func (h *hypervisor) Resume(ctx context.Context, id DomainID) error {
	guest, err := h.guest(ctx, id)
	if err != nil {
		return err
	}
	if guest.State != Suspended {
		return fmt.Errorf("domain %d is not suspended", id)
	}
	if !h.byLibvirt(guest) {
		return h.resumeByXL(ctx, guest)
	}
	// The caller has taken the permission back, so Tidy may finish this if it is cut short.
	if err := h.libvirt.moves.enter(move{Name: guest.Name, UUID: guest.UUID, Domain: id}, sending); err != nil {
		return err
	}
	if err := h.resumeByLibvirt(ctx, guest); err != nil {
		return err
	}
	return h.libvirt.moves.end(guest.UUID)
}

// resumeByXL starts a migration and breaks it off, whereupon xl resumes the guest and its device
// model. Xen has had xl resume only since 4.20, and this way works with every release.
func (h *hypervisor) resumeByXL(ctx context.Context, guest Domain) error {
	id := guest.ID
	release, err := h.monitors.hold(id)
	if err != nil {
		return err
	}
	defer h.wakeMonitors(ctx)
	defer release()

	if guest.Name != guest.OwnName() {
		if _, err := h.run(ctx, "rename", "--", id.argument(), guest.OwnName()); err != nil {
			return err
		}
	}
	migrateErr := h.migrate(ctx, guest, func(fromXL, toXL *os.File) {
		// If the stream fails before libxc has begun, xl exits or crashes, and resumes nothing.
		if _, err := toXL.WriteString(xlstream.Banner); err == nil {
			_ = xlstream.SkipHeaders(fromXL)
		}
	})
	if guest, err = h.guest(ctx, id); err == nil && guest.State == Suspended {
		return fmt.Errorf("domain %d stays suspended: %w", id, migrateErr)
	}
	return err
}

func (h *hypervisor) Quiesce(ctx context.Context) error {
	if err := h.awaitOrphans(ctx); err != nil {
		return err
	}
	h.tidySources(ctx)
	return h.monitors.wake(ctx, h)
}

// wakeMonitors tries even if ctx has ended. If it fails, the next call makes up for that.
func (h *hypervisor) wakeMonitors(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
	defer cancel()
	_ = h.monitors.wake(ctx, h)
}
