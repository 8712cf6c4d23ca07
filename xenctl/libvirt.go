package xenctl

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/digitalocean/go-libvirt"
	"github.com/digitalocean/go-libvirt/socket/dialers"
	"github.com/google/uuid"
)

const (
	// greetingPatience is how long libvirt may take to answer a new connection before it counts as hung.
	greetingPatience = 20 * time.Second
	// probeInterval spaces the looks at whether it answers.
	probeInterval      = 10 * time.Second
	firstProbePatience = 3 * time.Second
)

// ErrLibvirtStopped means that nothing listens on libvirt's socket.
var ErrLibvirtStopped = errors.New("libvirt is not running")

// libvirtd is libvirt on a host whose /etc, /run and /var are under root.
type libvirtd struct {
	root  string
	moves moves

	mu      sync.Mutex
	health  LibvirtHealth
	probed  time.Time
	probing bool
	// targets has, by UUID, the sizes that were last set and that libvirt would round.
	targets map[string]exactTarget
}

// LibvirtHealth is what the last look at a host's libvirt found. It is zero where libvirt is not in use.
type LibvirtHealth struct {
	// Version is like "9.0.0". It is empty unless libvirt answers, and drives Xen.
	Version string
	// Trouble says why it does not, if the host has guests of libvirt's or a socket that is listened on.
	Trouble string
}

func newLibvirtd(root string) *libvirtd {
	return &libvirtd{root: root, targets: map[string]exactTarget{}, moves: moves{dir: filepath.Join(root, "run/vcsched-libvirt")}}
}

// daemon is a connection to libvirt.
type daemon struct{ *libvirt.Libvirt }

// with connects for one piece of work, so that a daemon that has restarted needs no care. libvirt's calls cannot be
// cancelled: when ctx ends the connection is closed, and the daemon may still carry the last call out.
func (l *libvirtd) with(ctx context.Context, work func(daemon) error) error {
	socket, err := l.dial(ctx)
	if err != nil {
		return err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	d := daemon{libvirt.NewWithDialer(dialers.NewAlreadyConnected(socket))}
	impatience := time.AfterFunc(greetingPatience, func() { socket.Close() })
	err = d.ConnectToURI(libvirt.XenSystem)
	if !impatience.Stop() {
		return fmt.Errorf("libvirt did not answer in %v, and may be hung", greetingPatience)
	}
	if err != nil {
		err = fmt.Errorf("connecting to libvirt at %s: %w", libvirt.XenSystem, err)
	} else {
		err = work(d)
		_ = d.ConnectClose() // libvirt logs an error for each client that just goes
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("waiting for libvirt: %w", errors.Join(context.Cause(ctx), err))
	case errors.Is(err, libvirt.ErrInterrupted), errors.Is(err, syscall.EINVAL):
		return fmt.Errorf("libvirt has stopped: %w", err)
	}
	return err
}

// dial tries the socket of the daemon for Xen alone, and then that of the one for all drivers.
func (l *libvirtd) dial(ctx context.Context) (net.Conn, error) {
	for _, name := range []string{"virtxend-sock", "libvirt-sock"} {
		socket, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(l.root, "run/libvirt", name))
		if !errors.Is(err, syscall.ENOENT) && !errors.Is(err, syscall.ECONNREFUSED) {
			return socket, err
		}
	}
	return nil, ErrLibvirtStopped
}

// lastHealth starts another look if the last is old. It waits only for the first, and not for long.
func (l *libvirtd) lastHealth() LibvirtHealth {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.probing || time.Since(l.probed) < probeInterval {
		return l.health
	}
	l.probing = true
	done := make(chan struct{})
	go func() {
		defer close(done)
		l.probe()
	}()
	if l.probed.IsZero() {
		l.mu.Unlock()
		select {
		case <-done:
		case <-time.After(firstProbePatience):
		}
		l.mu.Lock()
	}
	return l.health
}

func (l *libvirtd) probe() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*greetingPatience)
	defer cancel()
	var health LibvirtHealth
	err := l.with(ctx, func(d daemon) error {
		number, err := d.ConnectGetLibVersion()
		if err == nil {
			health.Version = fmt.Sprintf("%d.%d.%d", number/1_000_000, number/1000%1000, number%1000)
		}
		return err
	})
	guests, _ := filepath.Glob(filepath.Join(l.root, "var/lib/xen/userdata-d.[1-9]*.libvirt-xml"))
	if err != nil && (len(guests) > 0 || !errors.Is(err, ErrLibvirtStopped)) {
		health.Trouble = err.Error()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.health, l.probed, l.probing = health, time.Now(), false
}

// find returns the guest that libvirt has under a UUID, running or not.
func (d daemon) find(id string) (guest libvirt.Domain, found bool, _ error) {
	parsed, err := uuid.Parse(id)
	if err != nil {
		return guest, false, err
	}
	guest, err = d.DomainLookupByUUID(libvirt.UUID(parsed))
	if libvirt.IsNotFound(err) {
		return guest, false, nil
	}
	return guest, err == nil, err
}

// errDisowned is for a domain that libvirt built and has lost, as when it was killed while building it.
var errDisowned = errors.New("libvirt does not list the guest as running")

// running returns libvirt's name for a domain.
func (d daemon) running(domain Domain) (libvirt.Domain, error) {
	guest, found, err := d.find(domain.UUID)
	if err == nil && (!found || guest.ID != int32(domain.ID)) {
		err = errDisowned
	}
	return guest, err
}

// refused reports whether libvirt has answered a call with an error, and so is done with it.
func refused(err error) bool {
	_, is := errors.AsType[libvirt.Error](err)
	return is
}
