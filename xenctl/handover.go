package xenctl

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// This file hands a guest's disks over in a move, which xl does not do. A write that the guest saw
// completed may be only in dom0's page cache, or in QEMU's memory. And the source lets its disks go
// only after the guest runs on the target.

const (
	// flushInterval spaces the flushes during the copy, which leave little for the last.
	flushInterval = time.Second
	// handoverPatience is how long a suspended guest waits for its disks before the move is given up.
	handoverPatience = 30 * time.Second
	// stillness is how long a device must have been idle to count as drained.
	stillness = 10 * time.Millisecond
)

// departure holds the writable disks of a guest that is being sent.
type departure struct {
	secrets secrets
	// qemu is empty unless it must be told to flush. libxl tells that of an HVM guest.
	qemu    qemu
	devices []device

	mu sync.Mutex
	// files are the disks by their paths, and opened are the devices, through which a flush reaches any cache beneath.
	// They stay open because Linux tells of a failed write only those who had the file open.
	files, opened []*os.File
	// failure is kept because Linux tells of it only once.
	failure  error
	activity string
}

// depart opens the disks of a guest that is to be sent. It fails for a guest whose disks could not be handed over.
func (x *xl) depart(ctx context.Context, id DomainID) (*departure, error) {
	backends, err := x.backends(ctx, id)
	if err != nil {
		return nil, err
	}
	kind, err := x.store.Read(ctx, "/libxl/"+id.argument()+"/type")
	if err != nil {
		return nil, err
	}
	d := new(departure)
	for _, b := range backends {
		d.secrets.add(b.target, b.script)
		if b.writable && b.device == "" && kind != "hvm" {
			d.qemu = qemuOf(id)
		}
	}
	err = d.within(ctx, handoverPatience, func(ctx context.Context) error {
		for _, b := range backends {
			if err := d.open(ctx, b, qemuOf(id)); err != nil {
				return fmt.Errorf("the disk %q cannot be handed over: %w", b.disk().Target, err)
			}
		}
		return nil
	})
	if err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *departure) open(ctx context.Context, b backend, q qemu) (err error) {
	var node *os.File
	if b.device != "" {
		if node, err = os.Open(b.device.node()); err != nil {
			return err
		}
		if b.writable {
			d.opened, d.devices = append(d.opened, node), append(d.devices, b.device)
		} else {
			defer node.Close()
		}
	}
	if !b.disk().IsPath() {
		return nil
	}
	file, err := os.Open(b.target)
	if err != nil {
		return err
	}
	if b.writable {
		d.files = append(d.files, file)
	} else {
		defer file.Close()
	}
	// The target will open the path. If a link or a file was replaced while the guest ran, both hosts agree on the wrong disk.
	held, err := holds(ctx, node, q, file)
	if err == nil && !held {
		return errors.New("its path no longer leads to what the guest has open")
	}
	return err
}

// holds reports whether a back end has a file open: the kernel's through a device, and without one QEMU's.
func holds(ctx context.Context, node *os.File, q qemu, file *os.File) (bool, error) {
	info, err := file.Stat()
	if err != nil {
		return false, err
	}
	if node == nil {
		open, err := q.openFiles(ctx)
		return slices.ContainsFunc(open, func(other os.FileInfo) bool { return os.SameFile(info, other) }), err
	}
	stat := info.Sys().(*syscall.Stat_t)
	if info.Mode().IsRegular() {
		return loopsOver(node, stat), nil
	}
	var served unix.Stat_t
	err = unix.Fstat(int(node.Fd()), &served)
	return served.Rdev == stat.Rdev, err
}

// keepFlushing writes the disks out while the guest still runs, until ctx ends or that fails.
func (d *departure) keepFlushing(ctx context.Context) error {
	for {
		// A flush of a device would hold the guest's own requests up.
		if err := d.within(ctx, 0, func(context.Context) error { return syncAll(d.files) }); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(flushInterval):
		}
	}
}

// flush returns once the storage has all that a suspended guest has written, and no request of its is under way.
func (d *departure) flush(ctx context.Context) error {
	return d.within(ctx, handoverPatience, func(ctx context.Context) error {
		// The guest sends its unanswered requests again from the target. One that ended here later would undo newer writes.
		if err := d.drain(ctx); err != nil {
			return err
		}
		if d.qemu != "" {
			if err := d.qemu.flush(ctx); err != nil {
				return err
			}
		}
		// This comes last, since both back ends write to the page cache, and QEMU does not say whether its own flush worked.
		return syncAll(slices.Concat(d.opened, d.files))
	})
}

// drain waits until the devices have nothing in flight, and have done nothing since the last look.
func (d *departure) drain(ctx context.Context) error {
	for ctx.Err() == nil {
		activity, busy := "", false
		for _, device := range d.devices {
			activity += device.attribute("stat")
			busy = busy || strings.Trim(device.attribute("inflight"), "0 ") != ""
		}
		if activity == d.activity && !busy {
			return nil
		}
		d.activity = activity
		time.Sleep(stillness)
	}
	return context.Cause(ctx)
}

func syncAll(files []*os.File) error {
	for _, file := range files {
		if err := file.Sync(); err != nil {
			return err
		}
	}
	return nil
}

// within takes turns with the other steps, and fails once any has.
func (d *departure) within(ctx context.Context, patience time.Duration, step func(context.Context) error) error {
	return onStorage(ctx, patience, func(ctx context.Context) error {
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.failure == nil {
			d.failure = step(ctx)
		}
		return d.failure
	})
}

// close does not wait, since a step may be stuck on dead storage.
func (d *departure) close() {
	go func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.failure = os.ErrClosed
		for _, file := range slices.Concat(d.files, d.opened) {
			file.Close()
		}
	}()
}

// forget makes this host read a guest's writable disks afresh. It may have cached them when the guest was last here.
func forget(ctx context.Context, disks []Disk) error {
	return onStorage(ctx, handoverPatience, func(context.Context) error {
		for _, disk := range disks {
			if !disk.Writable || !disk.IsPath() {
				continue
			}
			paths := []string{disk.Target}
			if d := (storage{root: "/"}).deviceAt(disk.Target); d != "" {
				paths = append(paths, d.backingFiles()...)
			}
			for _, path := range paths {
				// DRBD lets no secondary be opened, so nothing of one is cached.
				if err := dropCache(path); err != nil && !errors.Is(err, errSecondary) {
					return err
				}
			}
		}
		return nil
	})
}

// onStorage runs a step of a handover, and returns without it if ctx or a patience above 0 ends first.
// Nothing can interrupt a call on dead storage.
func onStorage(ctx context.Context, patience time.Duration, step func(context.Context) error) (err error) {
	if patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, patience, fmt.Errorf("the storage did not answer in %v", patience))
		defer cancel()
	}
	done := make(chan error, 1)
	go func() { done <- step(ctx) }()
	select {
	case err = <-done:
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if err != nil {
		return fmt.Errorf("handing over the disks: %w", err)
	}
	return nil
}
