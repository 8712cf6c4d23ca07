// Package lab boots real Xen hosts under QEMU, on a private network. It needs
// root on Debian, but no hardware virtualisation. See docs/lab.md.
package lab

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sync/errgroup"
)

// Address is this machine's address on the hosts' network, for processes started by Lab.Start.
const Address = "192.0.2.1"

// Options describe a lab.
type Options struct {
	// Schedulers has one entry for each host: "credit", "credit2" or "null".
	Schedulers []string
	// Xen is "4.17" or "4.20". The default is $XEN, or else 4.17.
	Xen string
	// CPUs is the number in each host, 2 by default. dom0 has the first core to itself.
	CPUs int
	// Sockets is how many those are spread over, and Threads how many make a core. Both are 1 by default.
	// Emulated siblings do not slow each other.
	Sockets, Threads int
	// Counted has each host's clock count the instructions of all its CPUs, which take turns on one real core.
	// Its timing then does not depend on this machine, but only what runs inside it can measure time.
	Counted bool
	// CPUFlags gives each host in turn more features than the plain emulated CPU has, like "+popcnt,+ssse3".
	CPUFlags []string
	// GuestPool puts the guests in a cpupool of their own, with the CPUs that they are otherwise pinned to.
	GuestPool bool
	// Systemd runs systemd in each dom0, which slows the boot.
	Systemd bool
	// Capture records each host's link, for Host.Captured.
	Capture bool
	// Logf reports progress. It may be nil.
	Logf func(format string, args ...any)
}

// Lab is a set of running hosts.
type Lab struct {
	Hosts []*Host
	// Share is a directory that every dom0 sees as /mnt, with /mnt/bin on its PATH.
	Share string

	options Options
	images  images
	dir     string
	network *namespace
}

// Boot builds the images unless they are cached, and returns once every dom0 answers.
func Boot(ctx context.Context, options Options) (_ *Lab, err error) {
	options = options.withDefaults()
	if n := len(options.Schedulers); n < 1 || n > 9 {
		return nil, fmt.Errorf("a lab has 1 to 9 hosts, not %d", n)
	}
	if options.Sockets < 1 || options.Threads < 1 || options.CPUs%options.Threads != 0 || options.CPUs <= options.Threads {
		return nil, fmt.Errorf("%d CPUs in %d sockets do not make two or more cores of %d threads", options.CPUs, options.Sockets, options.Threads)
	}
	for _, tool := range []string{"qemu-system-x86_64", "qemu-img", "mmdebstrap", "mke2fs", "cpio", "xz", "zstd", "gcc", "ip", "grub-mkimage"} {
		if _, err := exec.LookPath(tool); err != nil {
			return nil, fmt.Errorf("the lab needs %s: run make lab-tools as root", tool)
		}
	}
	l := &Lab{options: options}
	if l.network, err = newNamespace(); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			l.Close()
		}
	}()
	if l.images, err = buildImages(ctx, options); err != nil {
		return nil, err
	}
	if err := errors.Join(l.makeShare(), l.makeBridges()); err != nil {
		return nil, err
	}
	for i, scheduler := range options.Schedulers {
		host, err := l.newHost(i+1, scheduler)
		if err != nil {
			return nil, err
		}
		l.Hosts = append(l.Hosts, host)
	}
	boots, ctx := errgroup.WithContext(ctx)
	for _, host := range l.Hosts {
		boots.Go(func() error { return host.Boot(ctx) })
	}
	if err := boots.Wait(); err != nil {
		return nil, err
	}
	return l, nil
}

func (l *Lab) makeShare() (err error) {
	if l.dir, err = os.MkdirTemp("", "vcsched-lab-"); err != nil {
		return err
	}
	l.Share = filepath.Join(l.dir, "share")
	init, _ := sources.ReadFile("recipe/dom0-init")
	return errors.Join(
		os.MkdirAll(filepath.Join(l.Share, "bin"), 0o755),
		os.WriteFile(filepath.Join(l.Share, "dom0-init"), init, 0o755),
		l.run("cp", filepath.Join(l.images.host, "vmlinux"), filepath.Join(l.images.guests, "tiny"),
			filepath.Join(l.images.guests, "linux-initrd"), l.Share),
	)
}

// Close stops the hosts and what Start started, and removes the lab's files.
func (l *Lab) Close() {
	for _, host := range l.Hosts {
		host.Kill()
	}
	l.network.close()
	os.RemoveAll(l.dir)
}

// Start starts a process of this machine on the lab's network. It dies with the lab.
func (l *Lab) Start(command *exec.Cmd) error {
	if command.SysProcAttr == nil {
		command.SysProcAttr = &syscall.SysProcAttr{}
	}
	command.SysProcAttr.Pdeathsig = syscall.SIGKILL
	return l.network.do(command.Start)
}

// Output runs a process as Start does, and returns what it wrote to either stream.
func (l *Lab) Output(command *exec.Cmd) (string, error) {
	var output bytes.Buffer
	command.Stdout, command.Stderr = &output, &output
	err := l.Start(command)
	if err == nil {
		err = command.Wait()
	}
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", command, err, tail(output.Bytes()))
	}
	return output.String(), err
}

func (l *Lab) run(name string, args ...string) error {
	_, err := l.Output(exec.Command(name, args...))
	return err
}

// Install builds a Go command, such as "github.com/vcsched/vcsched/cmd/vcsched", into Share/bin.
func (l *Lab) Install(ctx context.Context, pkg string) error { return l.compile(ctx, pkg, "build") }

// InstallTest builds a package's tests, with the tag xen, into Share/bin as NAME.test.
func (l *Lab) InstallTest(ctx context.Context, pkg string) error {
	return l.compile(ctx, pkg, "test", "-c", "-vet=off", "-tags=xen")
}

func (l *Lab) compile(ctx context.Context, pkg string, args ...string) error {
	command := exec.CommandContext(ctx, "go", append(args, "-trimpath", "-ldflags=-w", "-o", l.Share+"/bin/", pkg)...)
	command.Env = append(os.Environ(), "CGO_ENABLED=0", "GOARCH=amd64", "GOAMD64=v1")
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("building %s: %w\n%s", pkg, err, output)
	}
	return nil
}

func (o Options) withDefaults() Options {
	o.Xen, o.CPUs = cmp.Or(o.Xen, os.Getenv("XEN"), "4.17"), cmp.Or(o.CPUs, 2)
	o.Sockets, o.Threads = cmp.Or(o.Sockets, 1), cmp.Or(o.Threads, 1)
	if o.Logf == nil {
		o.Logf = func(string, ...any) {}
	}
	return o
}
