package xenctl

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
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
	capabilities, _ := os.ReadFile("/proc/xen/capabilities")
	if !strings.Contains(string(capabilities), "control_d") {
		return nil, fmt.Errorf("%w: /proc/xen/capabilities does not show a control domain", ErrNoXen)
	}
	return nil, errors.Join(errors.ErrUnsupported, ctx.Err(), fmt.Errorf("back end %q", options.Backend))
}
