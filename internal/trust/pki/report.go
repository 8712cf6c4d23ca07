package pki

import (
	"crypto/ecdsa"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	reportPurpose = "report"
	reportFormat  = 1
)

// Sealed is a report with what its signature also covers.
type Sealed struct {
	Host string
	// TrustVersion tells the leader which gossip keys the host has.
	TrustVersion uint64
	Report       []byte
}

// SealReport signs a report as this agent's. Controllers have the key, so no
// certificate goes along, and it grows by about 80 bytes and the host's name.
func (c *Credentials) SealReport(trustVersion uint64, report []byte) []byte {
	body := binary.AppendUvarint([]byte{reportFormat}, trustVersion)
	body = binary.AppendUvarint(body, uint64(len(c.Name)))
	return c.key.sign(reportPurpose, append(append(body, c.Name...), report...))
}

// OpenReport checks a report against the key of the host that it names. keyOf returns nil for a stranger.
func OpenReport(message []byte, keyOf func(host string) *ecdsa.PublicKey) (Sealed, error) {
	signature, body, err := splitSigned(message)
	if err != nil {
		return Sealed{}, err
	}
	if len(body) == 0 || body[0] != reportFormat {
		return Sealed{}, errors.New("unknown format")
	}
	version, rest, err := cutUvarint(body[1:])
	if err != nil {
		return Sealed{}, err
	}
	length, rest, err := cutUvarint(rest)
	if err != nil || length > uint64(len(rest)) {
		return Sealed{}, errMalformed
	}
	host := string(rest[:length])
	key := keyOf(host)
	if key == nil {
		return Sealed{}, fmt.Errorf("host %.64q is not a member", host)
	}
	if !signedBy(key, reportPurpose, signature, body) {
		return Sealed{}, fmt.Errorf("host %q did not sign it", host)
	}
	return Sealed{host, version, rest[length:]}, nil
}
