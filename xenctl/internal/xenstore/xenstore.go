// Package xenstore reads and writes Xen's store, whose wire protocol is the same in every release.
package xenstore

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"
)

const (
	directoryRequest = 1
	readRequest      = 2
	writeRequest     = 11
	errorReply       = 16
	headerSize       = 16
	maxPayload       = 4096
)

// Conn is a socket or a device file.
type Conn interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
}

// Dial reaches xenstored by its socket, or through the kernel if it runs in a domain of its own.
func Dial() (Conn, error) {
	socket, socketErr := net.Dial("unix", "/var/run/xenstored/socket")
	if socketErr == nil {
		return socket, nil
	}
	device, err := DialKernel()
	if err != nil {
		return nil, errors.Join(socketErr, err)
	}
	return device, nil
}

// DialKernel is the only way for a guest.
func DialKernel() (Conn, error) {
	device, err := os.OpenFile("/dev/xen/xenbus", os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	return device, nil
}

// Client is safe for concurrent use. It connects again after a failure.
type Client struct {
	dial func() (Conn, error)
	// idle holds the connection, or nil, while no request is under way.
	idle chan Conn
}

// New returns a client that connects when it is first used.
func New(dial func() (Conn, error)) *Client {
	c := &Client{dial, make(chan Conn, 1)}
	c.idle <- nil
	return c
}

// Read returns a node's value. The error for a missing node wraps fs.ErrNotExist.
func (c *Client) Read(ctx context.Context, path string) (string, error) {
	return c.request(ctx, readRequest, path, "")
}

// Write sets a node's value. A path with no leading slash starts at the caller's own domain.
func (c *Client) Write(ctx context.Context, path, value string) error {
	_, err := c.request(ctx, writeRequest, path, value)
	return err
}

// List returns the names of a node's children.
func (c *Client) List(ctx context.Context, path string) ([]string, error) {
	reply, err := c.request(ctx, directoryRequest, path, "")
	return strings.FieldsFunc(reply, func(r rune) bool { return r == 0 }), err
}

func (c *Client) request(ctx context.Context, kind uint32, path, value string) (_ string, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("xenstore %s: %w", path, err)
		}
	}()
	var conn Conn
	select {
	case conn = <-c.idle:
		defer func() { c.idle <- conn }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if conn == nil {
		if conn, err = c.dial(); err != nil {
			return "", err
		}
	}
	used := conn
	stop := context.AfterFunc(ctx, func() { _ = used.SetDeadline(time.Now()) })
	kind, reply, err := exchange(conn, kind, path+"\x00"+value)
	if !stop() {
		err = ctx.Err()
	}
	switch {
	case err != nil:
		conn.Close()
		conn = nil
		return "", err
	case kind != errorReply:
		return reply, nil
	case reply == "ENOENT\x00":
		return "", fs.ErrNotExist
	default:
		return "", errors.New(strings.TrimSuffix(reply, "\x00"))
	}
}

func exchange(conn Conn, kind uint32, payload string) (uint32, string, error) {
	header, _ := binary.Append(nil, binary.NativeEndian, [4]uint32{kind, 0, 0, uint32(len(payload))})
	if _, err := conn.Write(append(header, payload...)); err != nil {
		return 0, "", err
	}
	if _, err := io.ReadFull(conn, header[:headerSize]); err != nil {
		return 0, "", err
	}
	size := binary.NativeEndian.Uint32(header[12:])
	if size > maxPayload {
		return 0, "", fmt.Errorf("a reply of %d bytes is too long", size)
	}
	reply := make([]byte, size)
	_, err := io.ReadFull(conn, reply)
	return binary.NativeEndian.Uint32(header), string(reply), err
}
