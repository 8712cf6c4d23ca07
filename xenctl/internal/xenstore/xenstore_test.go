package xenstore

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// serve knows one node, and never answers for /hang.
func serve(conn net.Conn) {
	for {
		var header [4]uint32
		if binary.Read(conn, binary.NativeEndian, &header) != nil {
			return
		}
		path := make([]byte, header[3])
		_, _ = io.ReadFull(conn, path)
		reply := "a\x00b\x00"
		switch string(path) {
		case "/hang\x00":
			continue
		case "/missing\x00":
			header[0], reply = errorReply, "ENOENT\x00"
		}
		header[3] = uint32(len(reply))
		_ = binary.Write(conn, binary.NativeEndian, header)
		_, _ = io.WriteString(conn, reply)
	}
}

func TestClientOutlivesAHungRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dials := 0
		client := New(func() (Conn, error) {
			ours, theirs := net.Pipe()
			t.Cleanup(func() { ours.Close() })
			go serve(theirs)
			dials++
			return ours, nil
		})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := client.Read(ctx, "/hang"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a hung read: %v", err)
		}
		if _, err := client.Read(t.Context(), "/missing"); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a missing node: %v", err)
		}
		if children, err := client.List(t.Context(), "/"); err != nil || !slices.Equal(children, []string{"a", "b"}) || dials != 2 {
			t.Errorf("got %q, %v after %d dials", children, err, dials)
		}
	})
}
