package lab

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// Run runs a shell script as root in dom0, and returns what it wrote to either stream.
func (h *Host) Run(ctx context.Context, script string) (string, error) {
	var output bytes.Buffer
	err := h.Stream(ctx, script, &output)
	if err != nil {
		err = fmt.Errorf("%w\n%s", err, tail(output.Bytes()))
	}
	return output.String(), err
}

// Stream is Run with the output written as it comes.
func (h *Host) Stream(ctx context.Context, script string, output io.Writer) error {
	if err := h.stream(ctx, script, output); err != nil {
		return fmt.Errorf("%s: %.200s: %w", h.Name, script, err)
	}
	return nil
}

func (h *Host) stream(ctx context.Context, script string, output io.Writer) error {
	var conn net.Conn
	err := h.lab.network.do(func() (err error) {
		dialer := net.Dialer{Timeout: 30 * time.Second}
		conn, err = dialer.DialContext(ctx, "tcp4", fmt.Sprintf("198.51.100.%d:23", 10+h.number))
		return err
	})
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	const trailer = "\x1elab exit status "
	if _, err := fmt.Fprintf(conn, "(eval %s) </dev/null; echo \"%s$?\"; exit\n", quote(script), trailer); err != nil {
		return err
	}
	for lines := bufio.NewReader(conn); ; {
		line, err := lines.ReadString('\n')
		line, status, done := strings.Cut(line, trailer)
		if _, err := io.WriteString(output, line); err != nil {
			return err
		}
		switch {
		case done && status == "0\n":
			return nil
		case done:
			return fmt.Errorf("exit status %s", strings.TrimSpace(status))
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil:
			return err
		}
	}
}

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// Daemon is a process in a dom0.
type Daemon struct {
	host *Host
	name string
	pid  int
}

// StartDaemon runs one command in the background. Its output is added to NAME.log in Dir.
func (h *Host) StartDaemon(ctx context.Context, name, command string) (*Daemon, error) {
	output, err := h.Run(ctx, fmt.Sprintf("setsid %s >>/mnt/%s/%s.log 2>&1 & echo $!", command, h.Name, name))
	if err != nil {
		return nil, err
	}
	pid, err := strconv.Atoi(strings.TrimSpace(output))
	return &Daemon{h, name, pid}, err
}

// Stop sends a signal, such as "TERM" or "KILL", and waits for the process to end.
func (d *Daemon) Stop(ctx context.Context, signal string) error {
	_, err := d.host.Run(ctx, fmt.Sprintf("kill -%s %d && while [ -e /proc/%[2]d/exe ]; do sleep 0.2; done", signal, d.pid))
	return err
}

// Signal sends a signal, such as "STOP" or "CONT".
func (d *Daemon) Signal(ctx context.Context, signal string) error {
	_, err := d.host.Run(ctx, fmt.Sprintf("kill -%s %d", signal, d.pid))
	return err
}

// Log returns what the daemon, and earlier ones of its name, have written.
func (d *Daemon) Log() string {
	log, _ := os.ReadFile(filepath.Join(d.host.Dir(), d.name+".log"))
	return string(log)
}
