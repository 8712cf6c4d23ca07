package gossip

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	// dialTimeout also bounds how far a report's stated delay can fall short.
	dialTimeout   = 2 * time.Second
	streamTimeout = 10 * time.Second
	// bindAttempts allows for a free TCP port being taken for UDP.
	bindAttempts = 10
)

// transport adds to memberlist's own: it counts bytes, tells links from memberlist's
// streams, puts a deadline on each, and breaks them off when its context ends.
type transport struct {
	inner      *memberlist.NetTransport
	ctx        context.Context
	advertised netip.AddrPort
	blocked    func(address string) bool
	counters   *counters
	serveLink  func(net.Conn)
	packets    chan *memberlist.Packet
	streams    chan net.Conn
	done       chan struct{}
	shutdown   func() error
}

func listen(ctx context.Context, config Config, counters *counters, serveLink func(net.Conn), logger *log.Logger) (*transport, error) {
	bind, err := parseBind(ctx, config.Bind)
	if err != nil {
		return nil, fmt.Errorf("bind address %q: %w", config.Bind, err)
	}
	t := &transport{ctx: ctx, blocked: config.Blocked, counters: counters, serveLink: serveLink,
		packets: make(chan *memberlist.Packet), streams: make(chan net.Conn), done: make(chan struct{})}
	for range bindAttempts {
		t.inner, err = memberlist.NewNetTransport(&memberlist.NetTransportConfig{
			BindAddrs: []string{bind.Addr().String()}, BindPort: int(bind.Port()), Logger: logger})
		if err == nil || bind.Port() != 0 {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	bound := netip.AddrPortFrom(bind.Addr(), uint16(t.inner.GetAutoBindPort()))
	go t.pump()
	t.shutdown = sync.OnceValue(func() error {
		defer close(t.done)
		return t.inner.Shutdown()
	})
	if t.advertised, err = parseAdvertise(ctx, config.Advertise, bound); err != nil {
		return nil, errors.Join(err, t.Shutdown())
	}
	return t, nil
}

func parseBind(ctx context.Context, address string) (netip.AddrPort, error) {
	if host, port, err := net.SplitHostPort(address); err == nil && host == "" {
		address = net.JoinHostPort("0.0.0.0", port)
	}
	resolved, err := resolve(ctx, address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return resolved[0], nil
}

func parseAdvertise(ctx context.Context, address string, bound netip.AddrPort) (netip.AddrPort, error) {
	advertised := bound
	if address != "" {
		if _, _, err := net.SplitHostPort(address); err != nil {
			address = net.JoinHostPort(address, strconv.Itoa(int(bound.Port())))
		}
		resolved, err := resolve(ctx, address)
		if err != nil {
			return advertised, fmt.Errorf("advertise address %q: %w", address, err)
		}
		advertised = resolved[0]
		if advertised.Port() == 0 {
			advertised = netip.AddrPortFrom(advertised.Addr(), bound.Port())
		}
	}
	if advertised.Addr().IsUnspecified() {
		return advertised, fmt.Errorf("others cannot reach %s: give an address to advertise", advertised)
	}
	return advertised, nil
}

// pump counts what arrives on its way to memberlist.
func (t *transport) pump() {
	for {
		select {
		case packet := <-t.inner.PacketCh():
			t.counters.bytesReceived.Add(uint64(len(packet.Buf)))
			select {
			case t.packets <- packet:
			case <-t.ctx.Done():
			}
		case conn := <-t.inner.StreamCh():
			go t.sort(t.wrap(conn))
		case <-t.done:
			return
		}
	}
}

// sort passes a connection on by its first byte.
func (t *transport) sort(conn net.Conn) {
	first := make([]byte, 1)
	_ = conn.SetDeadline(time.Now().Add(streamTimeout))
	if _, err := io.ReadFull(conn, first); err != nil {
		conn.Close()
		return
	}
	if first[0] == linkMark {
		t.serveLink(conn)
		return
	}
	select {
	case t.streams <- unread{conn, io.MultiReader(bytes.NewReader(first), conn)}:
	case <-t.ctx.Done():
		conn.Close()
	}
}

// unread is a connection with its first bytes put back.
type unread struct {
	net.Conn
	all io.Reader
}

func (u unread) Read(p []byte) (int, error) { return u.all.Read(p) }

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t *transport) StreamCh() <-chan net.Conn           { return t.streams }
func (t *transport) Shutdown() error                     { return t.shutdown() }

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return t.advertised.Addr().AsSlice(), int(t.advertised.Port()), nil
}

func (t *transport) WriteTo(packet []byte, address string) (time.Time, error) {
	if blocked := t.checkPath(address) != nil; blocked {
		return time.Now(), nil
	}
	t.counters.bytesSent.Add(uint64(len(packet)))
	return t.inner.WriteTo(packet, address)
}

func (t *transport) checkPath(address string) error {
	if t.blocked != nil && t.blocked(address) {
		return fmt.Errorf("the path to %s is blocked", address)
	}
	return nil
}

func (t *transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	if err := t.checkPath(address); err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: min(timeout, dialTimeout), KeepAlive: -1}
	conn, err := dialer.DialContext(t.ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	if err := conn.SetDeadline(time.Now().Add(streamTimeout)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return t.wrap(conn), nil
}

func (t *transport) wrap(conn net.Conn) net.Conn {
	return &stream{conn, t.counters, context.AfterFunc(t.ctx, func() { conn.Close() })}
}

type stream struct {
	net.Conn
	counters *counters
	release  func() bool
}

func (s *stream) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	s.counters.bytesReceived.Add(uint64(n))
	return n, err
}

func (s *stream) Write(p []byte) (int, error) {
	n, err := s.Conn.Write(p)
	s.counters.bytesSent.Add(uint64(n))
	return n, err
}

func (s *stream) Close() error {
	s.release()
	return s.Conn.Close()
}
