package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/base32"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

// TokenPrefix starts every join token.
const TokenPrefix = "vcs1-"

const secretSize = 18

var tokenEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// JoinToken lets a new host and a cluster trust each other. The cluster knows when it expires.
type JoinToken struct {
	pin    [sha256.Size]byte
	Secret []byte
}

// NewJoinToken makes a token that pins a CA.
func NewJoinToken(authority *x509.Certificate) JoinToken {
	return JoinToken{sha256.Sum256(authority.Raw), Random(secretSize)}
}

// Encode returns the token as people pass it on. It is a secret.
func (t JoinToken) Encode() string {
	return TokenPrefix + tokenEncoding.EncodeToString(append(t.pin[:], t.Secret...))
}

// ParseJoinToken reads what Encode wrote. Its errors never quote the text.
func ParseJoinToken(text string) (JoinToken, error) {
	body, ok := strings.CutPrefix(strings.Join(strings.Fields(text), ""), TokenPrefix)
	if !ok {
		return JoinToken{}, errors.New("not a join token, which starts with " + TokenPrefix)
	}
	raw, err := tokenEncoding.DecodeString(body)
	if err != nil || len(raw) != sha256.Size+secretSize {
		return JoinToken{}, errors.New("the join token is cut short or mistyped")
	}
	return JoinToken{[sha256.Size]byte(raw), raw[sha256.Size:]}, nil
}

// VerifyController checks that a server's chain is a controller's under the pinned CA, and returns that CA.
func (t JoinToken) VerifyController(chain []*x509.Certificate, now time.Time) (*x509.Certificate, error) {
	if len(chain) < 2 || sha256.Sum256(chain[1].Raw) != t.pin {
		return nil, errors.New("its CA is not the one that the token pins: the token is of another cluster or of a CA that was replaced, or the address is wrong")
	}
	peer, err := verify(chain[0], chain[1], now)
	if err != nil {
		return nil, err
	}
	if peer.Role != identity.Controller {
		return nil, fmt.Errorf("it is %s, not a controller", peer)
	}
	return chain[1], nil
}
