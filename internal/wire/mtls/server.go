package mtls

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/vcsched/vcsched/internal/trust/pki"
)

const idleTimeout = 2 * time.Minute

// NewServer returns an HTTP server with limits on headers, slow requests and idle time.
func NewServer(handler http.Handler, logger *slog.Logger) *http.Server {
	return &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       time.Minute,
		WriteTimeout:      2 * time.Minute,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    32 << 10,
		HTTP2:             &http.HTTP2Config{MaxConcurrentStreams: 250},
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelDebug),
	}
}

type socketKey struct{}

// HTTP adds HTTP to the port, and returns the function that serves it until ctx ends.
func (l *Listener) HTTP(handler http.Handler) (serve func(ctx context.Context)) {
	q := l.open(protocolHTTP)
	server := NewServer(handler, l.logger)
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, socketKey{}, socketOf(conn))
	}
	return func(ctx context.Context) {
		context.AfterFunc(ctx, func() { _ = server.Close() })
		_ = server.Serve(q)
	}
}

// Caller returns the holder of the certificate on a request's connection, or ErrAnonymous.
func (e *Endpoint) Caller(request *http.Request) (pki.Peer, error) {
	s, ok := request.Context().Value(socketKey{}).(*socket)
	if !ok {
		return pki.Peer{}, ErrAnonymous
	}
	if s.refusal != nil {
		return pki.Peer{}, s.refusal
	}
	return s.peer, e.Check(s.peer)
}
