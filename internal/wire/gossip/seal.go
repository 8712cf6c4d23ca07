package gossip

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
)

const (
	saltSize = 24
	// sealOverhead is the salt and AES-GCM's tag.
	sealOverhead = saltSize + 16
)

// zeroNonce is safe since each message has a key of its own. With one key and random
// nonces, a large cluster would pass AES-GCM's limit of messages within weeks.
var zeroNonce [12]byte

func messageCipher(key, salt []byte, cluster string) (cipher.AEAD, error) {
	derived, err := hkdf.Key(sha256.New, key, salt, "vcsched link "+cluster, len(key))
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(derived)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

// seal appends a random salt to out, and then the message under a key derived from it.
func seal(out, key []byte, cluster string, message []byte) ([]byte, error) {
	salt := make([]byte, saltSize)
	_, _ = rand.Read(salt)
	aead, err := messageCipher(key, salt, cluster)
	if err != nil {
		return nil, err
	}
	return aead.Seal(append(out, salt...), zeroNonce[:], message, nil), nil
}

var errNotOurs = errors.New("not sealed with a key of this cluster")

func unseal(keys [][]byte, cluster string, sealed []byte) ([]byte, error) {
	if len(sealed) < sealOverhead {
		return nil, errNotOurs
	}
	for _, key := range keys {
		aead, err := messageCipher(key, sealed[:saltSize], cluster)
		if err != nil {
			return nil, err
		}
		if message, err := aead.Open(nil, zeroNonce[:], sealed[saltSize:], nil); err == nil {
			return message, nil
		}
	}
	return nil, errNotOurs
}
