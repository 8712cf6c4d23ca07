package pki

import (
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"time"
)

// MaxSession is the longest that a session token may last.
const MaxSession = 7 * 24 * time.Hour

const sessionPurpose = "session 1"

// SessionToken returns a bearer token that stands for these credentials, for a browser.
// It is the certificate and an end, signed by the key, so any controller can check it.
func (c *Credentials) SessionToken(expires time.Time) string {
	body := append(binary.AppendUvarint(nil, uint64(expires.Unix())), c.Certificate.Raw...)
	return base64.RawURLEncoding.EncodeToString(c.key.sign(sessionPurpose, body))
}

// VerifySession is Verify for a session token.
func (c *Credentials) VerifySession(token string, now time.Time) (Peer, error) {
	certificate, expires, err := parseSession(token)
	if err != nil {
		return Peer{}, errors.New("the session token is not valid")
	}
	peer, err := c.Verify(certificate, now)
	switch {
	case err != nil:
		return Peer{}, err
	case now.After(expires):
		return Peer{}, errors.New("the session has expired: run 'vcsched dashboard' for a new link")
	case expires.Sub(now) > MaxSession+backdate:
		return Peer{}, errors.New("the session token lasts too long")
	case expires.Before(peer.Expires):
		peer.Expires = expires
	}
	return peer, nil
}

func parseSession(token string) (*x509.Certificate, time.Time, error) {
	message, err := base64.RawURLEncoding.DecodeString(token)
	if err != nil {
		return nil, time.Time{}, err
	}
	signature, body, err := splitSigned(message)
	if err != nil {
		return nil, time.Time{}, err
	}
	seconds, der, err := cutUvarint(body)
	if err != nil || seconds > 1<<40 {
		return nil, time.Time{}, errMalformed
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, time.Time{}, err
	}
	if key, ok := certificate.PublicKey.(*ecdsa.PublicKey); !ok || !signedBy(key, sessionPurpose, signature, body) {
		return nil, time.Time{}, errMalformed
	}
	return certificate, time.Unix(int64(seconds), 0), nil
}
