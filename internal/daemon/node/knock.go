package node

import (
	"context"
	"errors"
	"net"
	"syscall"
)

// knock reports whether a machine's kernel answers at an agent's address. It needs nothing of the
// agent, which may have crashed, be hung, lack a valid certificate, or speak another protocol.
func knock(ctx context.Context, address string) bool {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err == nil {
		_ = conn.Close()
	}
	// Only a running kernel refuses. A dead machine leaves a timeout, or a neighbour's word that it is unreachable.
	return err == nil || errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ECONNRESET)
}
