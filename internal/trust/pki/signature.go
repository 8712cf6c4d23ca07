package pki

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
)

// A signed message is the length of the signature in one byte, the signature, and the body.
// The purpose keeps a signature made for one use from serving another.

func (k Key) sign(purpose string, body []byte) []byte {
	signature := must(ecdsa.SignASN1(rand.Reader, k.PrivateKey, digest(purpose, body)))
	message := make([]byte, 0, 1+len(signature)+len(body))
	return append(append(append(message, byte(len(signature))), signature...), body...)
}

func splitSigned(message []byte) (signature, body []byte, err error) {
	if len(message) == 0 || len(message) <= int(message[0]) {
		return nil, nil, errMalformed
	}
	end := 1 + int(message[0])
	return message[1:end], message[end:], nil
}

func signedBy(key *ecdsa.PublicKey, purpose string, signature, body []byte) bool {
	return ecdsa.VerifyASN1(key, digest(purpose, body), signature)
}

func digest(purpose string, body []byte) []byte {
	hash := sha256.New()
	hash.Write([]byte("vcsched " + purpose + "\x00"))
	hash.Write(body)
	return hash.Sum(nil)
}

var errMalformed = errors.New("malformed")

func cutUvarint(data []byte) (value uint64, rest []byte, err error) {
	value, size := binary.Uvarint(data)
	if size <= 0 {
		return 0, nil, errMalformed
	}
	return value, data[size:], nil
}
