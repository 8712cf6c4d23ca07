package mtls

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	rpc "connectrpc.com/connect"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

// BaseURL is for requests of this package's clients, which choose the address themselves.
const BaseURL = "https://vcsched"

// headStart is how long an address is tried alone, before the next is tried beside it.
const headStart = 300 * time.Millisecond

// Client returns an HTTP client that talks to the first of the addresses where the wanted node answers.
func (e *Endpoint) Client(want identity.Identity, addresses func() []string) *http.Client {
	return newClient(func(ctx context.Context) (*tls.Conn, error) {
		return dialFirst(ctx, addresses(), func(ctx context.Context, address string) (*tls.Conn, error) {
			return e.dial(ctx, address, protocolHTTP, want)
		})
	})
}

// JoinClient returns an HTTP client without a certificate, which talks only to a
// controller under the CA that the token pins. It gives that CA to found.
func JoinClient(address string, token pki.JoinToken, found func(authority *x509.Certificate)) *http.Client {
	return newClient(func(ctx context.Context) (*tls.Conn, error) {
		return connect(ctx, address, &socket{}, &tls.Config{
			NextProtos: protocolHTTP.names,
			VerifyConnection: func(state tls.ConnectionState) error {
				authority, err := token.VerifyController(state.PeerCertificates, time.Now())
				if err == nil {
					found(authority)
				}
				return err
			},
		})
	})
}

func newClient(dial func(context.Context) (*tls.Conn, error)) *http.Client {
	return &http.Client{Transport: versioned{&http.Transport{
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := dial(ctx)
			if err != nil {
				return nil, err
			}
			return conn, nil
		},
		ForceAttemptHTTP2:  true,
		DisableCompression: true,
		IdleConnTimeout:    idleTimeout / 2,
		// A peer that has frozen or vanished never closes its end.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 5 * time.Second, PingTimeout: 10 * time.Second},
	}}}
}

// versioned states and checks the protocol on each request.
type versioned struct{ *http.Transport }

func (v versioned) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	StateProtocol(request, request.Header)
	response, err := v.Transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if err := CheckProtocol(request, response.Header); err != nil {
		_ = response.Body.Close()
		// The code tells the caller that the peer lives and refuses, and is not out of reach.
		return nil, rpc.NewError(rpc.CodeInvalidArgument, err)
	}
	return response, nil
}

func dialFirst(ctx context.Context, addresses []string, dial func(context.Context, string) (*tls.Conn, error)) (*tls.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type result struct {
		conn *tls.Conn
		err  error
	}
	results := make(chan result)
	failure := errors.New("no address is known")
	for started, failed := 0, 0; failed < len(addresses); {
		var impatient <-chan time.Time
		if started < len(addresses) {
			go func(address string) {
				conn, err := dial(ctx, address)
				select {
				case results <- result{conn, err}:
				case <-ctx.Done():
					if err == nil {
						_ = conn.Close()
					}
				}
			}(addresses[started])
			started++
			impatient = time.After(headStart)
		}
		select {
		case r := <-results:
			if r.err == nil {
				return r.conn, nil
			}
			failed++
			if failed == 1 {
				failure = r.err
			} else {
				failure = fmt.Errorf("%w; %w", failure, r.err)
			}
		case <-impatient:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return nil, failure
}
