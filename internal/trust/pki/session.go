package pki

import (
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"math/big"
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

// Session is a token that its holder's key has signed. The certificate is still to be verified.
type Session struct {
	Certificate *x509.Certificate
	Expires     time.Time
	// ID is the same for every spelling of one token, and differs between tokens.
	ID []byte
}

// OpenSession reads a session token that has not expired.
func OpenSession(token string, now time.Time) (Session, error) {
	session, err := parseSession(token)
	switch {
	case err != nil:
		return Session{}, errors.New("the session token is not valid")
	case now.After(session.Expires):
		return Session{}, errors.New("the session has expired: run 'vcsched dashboard' for a new link")
	case session.Expires.Sub(now) > MaxSession+backdate:
		return Session{}, errors.New("the session token lasts too long")
	}
	return session, nil
}

func parseSession(token string) (Session, error) {
	message, err := base64.RawURLEncoding.DecodeString(token)
	if err != nil {
		return Session{}, err
	}
	signature, body, err := splitSigned(message)
	if err != nil {
		return Session{}, err
	}
	seconds, der, err := cutUvarint(body)
	if err != nil || seconds > 1<<40 {
		return Session{}, errMalformed
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return Session{}, err
	}
	if key, ok := certificate.PublicKey.(*ecdsa.PublicKey); !ok || !signedBy(key, sessionPurpose, signature, body) {
		return Session{}, errMalformed
	}
	// Anyone can make a second valid signature by negating S, so only R tells tokens apart.
	var numbers struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(signature, &numbers); err != nil {
		return Session{}, err
	}
	return Session{certificate, time.Unix(int64(seconds), 0), numbers.R.Bytes()}, nil
}
