package mtls

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

const connectTimeout = 10 * time.Second

// dial connects to a node with the wanted role and, unless that is empty, the wanted name.
func (e *Endpoint) dial(ctx context.Context, address string, protocol protocol, want identity.Identity) (*tls.Conn, error) {
	s := &socket{}
	conn, err := connect(ctx, address, s, &tls.Config{
		NextProtos:           protocol.names,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return e.certificate(), nil },
		VerifyConnection: func(state tls.ConnectionState) error {
			if err := e.verifySocket(s, state.PeerCertificates); err != nil {
				return err
			}
			if s.peer.Role != want.Role || want.Name != "" && s.peer.Name != want.Name {
				return fmt.Errorf("it is %s, not the %s that was wanted", s.peer, want.Role)
			}
			return nil
		},
	})
	if err != nil {
		return nil, err
	}
	if err := e.track(s); err != nil {
		_ = s.Close()
		return nil, err
	}
	return conn, nil
}

// connect leaves all verification to config.VerifyConnection: nodes are known by identity, not by address.
func connect(ctx context.Context, address string, s *socket, config *tls.Config) (*tls.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	var err error
	if s.Conn, err = new(net.Dialer).DialContext(ctx, "tcp", address); err != nil {
		return nil, err
	}
	config.MinVersion, config.InsecureSkipVerify = tls.VersionTLS13, true
	conn := tls.Client(s, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("TLS with %s: %w", address, explainRefusal(err))
	}
	return conn, nil
}

// Probe checks that a node answers at an address.
func (e *Endpoint) Probe(ctx context.Context, address string, want identity.Identity) error {
	conn, err := e.dial(ctx, address, protocolHTTP, want)
	if err != nil {
		return err
	}
	_ = conn.Close()
	return nil
}
