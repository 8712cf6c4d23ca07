package xenctl

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"
)

// qemu is the path of the second monitor of a guest's QEMU. libxl keeps the first, and opens this one for xentop.
type qemu string

func qemuOf(id DomainID) qemu { return qemu("/var/run/xen/qmp-libxenstat-" + id.argument()) }

func (q qemu) dial(ctx context.Context) (*net.UnixConn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", string(q))
	if err != nil {
		return nil, fmt.Errorf("reaching the guest's QEMU: %w", err)
	}
	return conn.(*net.UnixConn), nil
}

// openFiles lists the files and devices that QEMU has open.
func (q qemu) openFiles(ctx context.Context) (open []os.FileInfo, _ error) {
	conn, err := q.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	pid, err := peerProcess(conn)
	descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, descriptor := range descriptors {
		if info, err := os.Stat(descriptor); err == nil {
			open = append(open, info)
		}
	}
	return open, err
}

// flush has QEMU finish its requests, and write out the tables that it keeps in its own memory. Stopping
// does that. The QEMU of a PV or PVH guest runs no vCPU, so the guest does not notice.
func (q qemu) flush(ctx context.Context) error {
	conn, err := q.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	// All go at once, so that an agent that dies here leaves no QEMU stopped.
	const commands = 3
	if _, err := conn.Write([]byte(`{"execute":"qmp_capabilities"}{"execute":"stop"}{"execute":"cont"}`)); err != nil {
		return fmt.Errorf("asking QEMU to flush: %w", err)
	}
	answers := json.NewDecoder(conn)
	for answered := 0; answered < commands; {
		var answer struct { // a greeting or an event has neither
			Return json.RawMessage
			Error  *struct{ Desc string }
		}
		switch err := answers.Decode(&answer); {
		case err != nil:
			return fmt.Errorf("waiting for QEMU to flush: %w", err)
		case answer.Error != nil:
			return fmt.Errorf("QEMU did not flush: %s", answer.Error.Desc)
		case answer.Return != nil:
			answered++
		}
	}
	return nil
}
