package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/daemon/program"
	"github.com/vcsched/vcsched/internal/trust/membership"
)

// HostCommand returns a fence or a maintenance step that runs a program, without a shell, with
// the host's name as its last argument. Status 0 within the timeout is its word that all went well.
func HostCommand(command []string, timeout time.Duration) func(ctx context.Context, host string) error {
	return func(ctx context.Context, host string) error {
		if err := membership.CheckName(host); err != nil {
			return err
		}
		if said, err := program.Run(ctx, slices.Concat(command, []string{host}), nil, timeout); err != nil {
			return fmt.Errorf("%w (it said %q)", err, said)
		}
		return nil
	}
}
