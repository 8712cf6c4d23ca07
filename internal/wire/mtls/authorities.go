package mtls

import (
	"crypto/tls"
	"crypto/x509"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

// authorities is what an endpoint has heard of the replacements of the CA.
type authorities struct {
	// vouching has the newest first.
	vouching    []*x509.Certificate
	successions [][]byte
}

// SetAuthorities names, in DER, the CAs that vouch in place of the one in the credentials, the
// newest first, and the successions to show. It cuts the connections that none of them vouches for.
func (e *Endpoint) SetAuthorities(certificates, successions [][]byte) error {
	next := &authorities{successions: successions}
	for _, der := range certificates {
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return err
		}
		next.vouching = append(next.vouching, certificate)
	}
	if len(next.vouching) > 0 {
		e.authorities.Store(next)
		e.cut(e.disowned)
	}
	return nil
}

// disowned reports whether a socket rests on a CA that has since been retired.
func (e *Endpoint) disowned(s *socket) bool {
	// A migration is bounded by its directive, and to cut its stream would only waste it.
	stream := e.Credentials().Role == identity.Agent && s.peer.Role == identity.Agent
	if stream || s.verifiedUnder == e.authorities.Load() {
		return false
	}
	_, err := e.Verify(s.chain)
	return err != nil
}

// SetFormerIssuers lets members carry on with certificates of retired CAs. issuers returns those
// CAs only for a peer whose name, role and key are on record, so their keys can make up nobody.
func (e *Endpoint) SetFormerIssuers(issuers func(pki.Peer) []*x509.Certificate) {
	e.formerIssuers.Store(&issuers)
}

// certificate is what the endpoint shows in a handshake.
func (e *Endpoint) certificate() *tls.Certificate {
	certificate := e.Credentials().TLS()
	if known := e.authorities.Load(); known != nil {
		certificate.Certificate = append(certificate.Certificate, known.successions...)
	}
	return certificate
}

// Verify says whose certificate a chain starts with, if that is a member's and valid now.
func (e *Endpoint) Verify(chain []*x509.Certificate) (pki.Peer, error) {
	if len(chain) == 0 {
		return pki.Peer{}, ErrAnonymous
	}
	credentials := e.Credentials()
	peer, err := pki.PeerOf(chain[0])
	if err != nil {
		return pki.Peer{}, err
	}
	// This comes first, so that a removed node is told so whichever CA it knows.
	if err := e.Check(peer); err != nil {
		return pki.Peer{}, err
	}
	vouching := []*x509.Certificate{credentials.Authority}
	if known := e.authorities.Load(); known != nil {
		vouching = known.vouching
	}
	anyVouches := func(issuers ...*x509.Certificate) bool {
		for _, issuer := range issuers {
			if issuer != nil && credentials.VerifyUnder(issuer, chain[0], time.Now()) == nil {
				return true
			}
		}
		return false
	}
	err = credentials.VerifyUnder(vouching[0], chain[0], time.Now())
	if former := e.formerIssuers.Load(); err == nil || anyVouches(vouching[1:]...) ||
		anyVouches(pki.Successor(vouching[0], chain)) || former != nil && anyVouches((*former)(peer)...) {
		return peer, nil
	}
	return pki.Peer{}, err
}

// verifySocket is Verify for a handshake.
func (e *Endpoint) verifySocket(s *socket, chain []*x509.Certificate) (err error) {
	s.chain, s.verifiedUnder = chain, e.authorities.Load()
	s.peer, err = e.Verify(chain)
	return err
}
