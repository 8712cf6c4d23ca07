package xenctl

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/vcsched/vcsched/xenctl/internal/xenstore"
)

// The real back ends, as Options and Host name them.
const (
	// BackendPrivcmd samples domains and sets caps by hypercalls.
	BackendPrivcmd = "privcmd"
	// BackendXL does everything through the xl command.
	BackendXL = "xl"
)

// Options say how Open reaches Xen. The zero value suits most hosts.
type Options struct {
	// Backend forces BackendPrivcmd or BackendXL. Empty picks privcmd where it can be trusted.
	Backend string
	// XL is the path of the xl command. Empty finds it.
	XL string
}

// Open returns the Xen host that this process runs on, which takes root in dom0.
// Anywhere else the error wraps ErrNoXen, at once.
func Open(ctx context.Context, options Options) (Hypervisor, error) {
	if options.Backend != "" && options.Backend != BackendPrivcmd && options.Backend != BackendXL {
		return nil, fmt.Errorf("unknown back end %q: choose %s or %s", options.Backend, BackendPrivcmd, BackendXL)
	}
	if err := checkDom0(); err != nil {
		return nil, err
	}
	if options.XL == "" {
		var err error
		if options.XL, err = findXL(); err != nil {
			return nil, err
		}
	}
	tool := newXL(options.XL, xenstore.New(xenstore.Dial), "/run/vcsched-xl")
	slow := &xlScheduler{xl: tool, reason: "it was asked for"}
	if options.Backend != BackendXL {
		host, err := slow.Host(ctx)
		if err != nil {
			return nil, err
		}
		fast, err := openPrivcmd(ctx, slow, host)
		if err == nil {
			return newHypervisor(fast, tool), nil
		}
		if options.Backend == BackendPrivcmd || ctx.Err() != nil {
			return nil, fmt.Errorf("cannot use privcmd: %w", err)
		}
		slow.reason = err.Error()
	}
	if _, err := slow.Domains(ctx); err != nil {
		return nil, err
	}
	return newHypervisor(slow, tool), nil
}

// hypervisor is a real host: either scheduler, libvirt for its own guests, and xl for the rest.
type hypervisor struct {
	CPU
	*xl
	monitors monitors
	services services
	xendomains
	libvirt *libvirtd
}

func newHypervisor(scheduler CPU, tool *xl) *hypervisor {
	return &hypervisor{CPU: scheduler, xl: tool, xendomains: xendomains{root: "/"}, libvirt: newLibvirtd("/")}
}

// Host adds libvirt to what the back end describes.
func (h *hypervisor) Host(ctx context.Context) (Host, error) {
	host, err := h.CPU.Host(ctx)
	host.Libvirt = h.libvirt.lastHealth()
	return host, err
}

func checkDom0() error {
	capabilities, err := os.ReadFile("/proc/xen/capabilities")
	switch {
	case strings.Contains(string(capabilities), "control_d") && os.Geteuid() == 0:
		return nil
	case strings.Contains(string(capabilities), "control_d"):
		return errors.New("controlling Xen takes root")
	case err == nil:
		return fmt.Errorf("%w: it is a Xen guest", ErrNoXen)
	case firstLine("/sys/hypervisor/type") == "xen":
		return fmt.Errorf("%w: it is a Xen guest, or a dom0 whose Xen services have not mounted /proc/xen", ErrNoXen)
	default:
		return ErrNoXen
	}
}

func findXL() (string, error) {
	path, err := exec.LookPath("xl")
	if err != nil {
		if path, err = exec.LookPath("/usr/sbin/xl"); err != nil {
			return "", errors.New("xl is not on PATH: install Xen's tools")
		}
	}
	// Debian's xl is a script that finds the real one anew at every call.
	if target, _ := filepath.EvalSymlinks(path); filepath.Base(target) == "xen-utils-wrapper" {
		release := firstLine("/sys/hypervisor/version/major") + "." + firstLine("/sys/hypervisor/version/minor")
		if direct, err := exec.LookPath("/usr/lib/xen-" + release + "/bin/xl"); err == nil {
			return direct, nil
		}
	}
	return path, nil
}

// firstLine is empty if the file cannot be read.
func firstLine(path string) string {
	text, _ := os.ReadFile(path)
	line, _, _ := strings.Cut(string(text), "\n")
	return line
}
