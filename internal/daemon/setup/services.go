package setup

import (
	"context"
	"fmt"
	"os"
	"os/exec"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

// Unit names the systemd unit of a node.
func Unit(role identity.Role) string { return "vcsched-" + string(role) + ".service" }

// StartService enables and restarts a node's unit. It reports false where systemd or the unit is absent.
func StartService(ctx context.Context, role identity.Role) (started bool, err error) {
	if _, err := os.Stat("/run/systemd/system"); err != nil || exec.CommandContext(ctx, "systemctl", "cat", Unit(role)).Run() != nil {
		return false, nil
	}
	for _, verb := range []string{"enable", "restart"} {
		if output, err := exec.CommandContext(ctx, "systemctl", verb, Unit(role)).CombinedOutput(); err != nil {
			return false, fmt.Errorf("systemctl %s %s: %w: %q", verb, Unit(role), err, output)
		}
	}
	return true, nil
}
