package mtls

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const handshakeTimeout = 10 * time.Second

// Listener is a TCP port that several protocols share. Ask it for each protocol, then Serve.
type Listener struct {
	endpoint *Endpoint
	tcp      net.Listener
	logger   *slog.Logger
	names    []string
	queues   map[string]*queue
	limits   *admission
	// complain keeps strangers from filling the log.
	complain rate.Sometimes
}

// Listen binds an address.
func (e *Endpoint) Listen(address string, logger *slog.Logger) (*Listener, error) {
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	return &Listener{
		endpoint: e, tcp: tcp, logger: logger, queues: map[string]*queue{}, limits: newAdmission(),
		complain: rate.Sometimes{First: 5, Interval: 10 * time.Second},
	}, nil
}

// Addr is the bound address.
func (l *Listener) Addr() *net.TCPAddr { return l.tcp.Addr().(*net.TCPAddr) }

// Close releases the port.
func (l *Listener) Close() error { return l.tcp.Close() }

func (l *Listener) open(protocol protocol) *queue {
	q := &queue{protocol: protocol, address: l.tcp.Addr(), conns: make(chan net.Conn)}
	q.closed, q.close = context.WithCancel(context.Background())
	for _, name := range protocol.names {
		l.queues[name] = q
	}
	l.names = append(l.names, protocol.names...)
	if protocol.caller == "" {
		// A client that names no protocol means HTTP/1.1.
		l.queues[""] = q
	}
	return q
}

// Serve accepts until ctx ends, and then closes the port and all of its connections.
func (l *Listener) Serve(ctx context.Context) {
	var handshakes sync.WaitGroup
	defer handshakes.Wait()
	context.AfterFunc(ctx, func() { _ = l.Close() })
	for {
		conn, err := l.tcp.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			l.complain.Do(func() { l.logger.Warn("cannot accept a connection", "error", err) })
			time.Sleep(50 * time.Millisecond)
			continue
		}
		s := &socket{Conn: conn}
		stop := context.AfterFunc(ctx, func() { _ = s.Close() })
		s.afterClose(func() { stop() })
		handshakes.Go(func() {
			if err := l.admit(ctx, s); err != nil {
				_ = s.Close()
				if ctx.Err() == nil {
					l.complain.Do(func() { l.logger.Warn("refused a connection", "from", conn.RemoteAddr(), "error", err) })
				}
			}
		})
	}
}

func (l *Listener) admit(ctx context.Context, s *socket) error {
	ticket, err := l.limits.enter(s.RemoteAddr())
	if err != nil {
		return err
	}
	s.afterClose(ticket.leave)
	conn, err := l.handshake(ctx, s)
	if err != nil || s.refusal != nil {
		ticket.charge()
	} else if err = ticket.identify(s.peer); err == nil {
		err = l.endpoint.track(s)
	}
	if err != nil {
		return err
	}
	q := l.queues[conn.ConnectionState().NegotiatedProtocol]
	select {
	case q.conns <- conn:
		return nil
	case <-q.closed.Done():
		return net.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// handshake lets anyone through to HTTP, whose routes can tell them why they are refused.
func (l *Listener) handshake(ctx context.Context, s *socket) (*tls.Conn, error) {
	credentials := l.endpoint.Credentials()
	var unlike error
	conn := tls.Server(s, &tls.Config{
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			unlike = checkOffer(hello.SupportedProtos)
			return nil, nil
		},
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{*l.endpoint.certificate()},
		NextProtos:             l.names,
		ClientAuth:             tls.RequestClientCert,
		ClientCAs:              credentials.Roots(),
		SessionTicketsDisabled: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			s.refusal = l.endpoint.verifySocket(s, state.PeerCertificates)
			switch q := l.queues[state.NegotiatedProtocol]; {
			case q == nil:
				return errors.New("this port does not serve HTTP")
			case q.protocol.caller == "":
				return nil
			case s.refusal == nil && s.peer.Role != q.protocol.caller:
				return fmt.Errorf("%s may not use %s", s.peer, state.NegotiatedProtocol)
			}
			return s.refusal
		},
	})
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := conn.HandshakeContext(ctx); err != nil {
		return nil, cmp.Or(unlike, err)
	}
	return conn, nil
}

// queue is the net.Listener of one protocol.
type queue struct {
	protocol protocol
	address  net.Addr
	conns    chan net.Conn
	closed   context.Context
	close    context.CancelFunc
}

func (q *queue) Accept() (net.Conn, error) {
	select {
	case conn := <-q.conns:
		return conn, nil
	case <-q.closed.Done():
		return nil, net.ErrClosed
	}
}

func (q *queue) Close() error   { q.close(); return nil }
func (q *queue) Addr() net.Addr { return q.address }
