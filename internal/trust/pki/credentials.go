package pki

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"time"
)

// Credentials are a member's key and certificate, and the CA that it trusts. They are immutable.
type Credentials struct {
	Peer
	Certificate *x509.Certificate
	Authority   *x509.Certificate
	key         Key
}

// NewCredentials checks that the parts belong together, but not that they are still valid.
func NewCredentials(key Key, certificateDER []byte, authority *x509.Certificate) (*Credentials, error) {
	certificate, err := x509.ParseCertificate(certificateDER)
	if err != nil {
		return nil, err
	}
	peer, err := PeerOf(certificate)
	if err != nil {
		return nil, err
	}
	if !key.PublicKey.Equal(certificate.PublicKey) {
		return nil, errors.New("the key does not match the certificate")
	}
	if err := certificate.CheckSignatureFrom(authority); err != nil {
		return nil, fmt.Errorf("the CA did not sign the certificate: %w", err)
	}
	return &Credentials{peer, certificate, authority, key}, nil
}

// PrivateKey returns the key, for a renewal.
func (c *Credentials) PrivateKey() Key { return c.key }

// Renewed returns these credentials with a new certificate, and with the CA that signed it unless that is empty.
func (c *Credentials) Renewed(certificateDER, authorityDER []byte) (_ *Credentials, err error) {
	authority := c.Authority
	if len(authorityDER) > 0 {
		if authority, err = x509.ParseCertificate(authorityDER); err != nil {
			return nil, err
		}
	}
	return NewCredentials(c.key, certificateDER, authority)
}

// DueForRenewal is true once a third of the certificate's life has passed, and for
// one that was issued while the clock was ahead.
func (c *Credentials) DueForRenewal(now time.Time) bool {
	issued := c.Certificate.NotBefore.Add(backdate)
	return now.Before(c.Certificate.NotBefore) || now.Sub(issued) > c.Expires.Sub(issued)/3
}

// OverdueAt is when a node that runs has had ample time to renew: a day after that was due,
// or at half the life of a short certificate.
func (c *Credentials) OverdueAt() time.Time {
	issued := c.Certificate.NotBefore.Add(backdate)
	life := c.Expires.Sub(issued)
	return issued.Add(life/3 + min(life/6, 24*time.Hour))
}

// TLS returns the certificate to present. The CA follows it, for a joining host to pin.
func (c *Credentials) TLS() *tls.Certificate {
	return &tls.Certificate{Certificate: [][]byte{c.Certificate.Raw, c.Authority.Raw}, PrivateKey: c.key.PrivateKey, Leaf: c.Certificate}
}

// Roots returns a pool that holds the CA alone.
func (c *Credentials) Roots() *x509.CertPool { return poolOf(c.Authority) }

// Verify checks that a certificate is of this cluster and valid now. It knows nothing of revocation.
func (c *Credentials) Verify(certificate *x509.Certificate, now time.Time) (Peer, error) {
	if err := c.VerifyUnder(c.Authority, certificate, now); err != nil {
		return Peer{}, err
	}
	return PeerOf(certificate)
}

// VerifyUnder is Verify with another CA.
func (c *Credentials) VerifyUnder(authority, certificate *x509.Certificate, now time.Time) error {
	peer, err := verify(certificate, authority, now)
	if err == nil && peer.Cluster != c.Cluster {
		return foreign(peer)
	}
	return err
}

func poolOf(authority *x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(authority)
	return pool
}

func verify(certificate, authority *x509.Certificate, now time.Time) (Peer, error) {
	peer, err := PeerOf(certificate)
	if err != nil {
		return Peer{}, err
	}
	if now.After(certificate.NotAfter) || now.Before(certificate.NotBefore) {
		return Peer{}, fmt.Errorf("the certificate of %s is valid from %s to %s, and the time here is %s: check both clocks, or replace the expired certificate",
			peer, stamp(certificate.NotBefore), stamp(certificate.NotAfter), stamp(now))
	}
	_, err = certificate.Verify(x509.VerifyOptions{Roots: poolOf(authority), CurrentTime: now, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}})
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return Peer{}, foreign(peer)
	} else if err != nil {
		return Peer{}, fmt.Errorf("the certificate of %s: %w", peer, err)
	}
	return peer, nil
}

func foreign(peer Peer) error {
	return fmt.Errorf("the certificate of %s is of another cluster (%q), or of a CA that was replaced", peer, peer.Cluster)
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
