// Package pki makes and checks a cluster's certificates, tokens and signatures.
//
// An Authority is the CA. It issues a certificate for a Grant: a cluster, an identity and a
// lifetime. Credentials are a key, its certificate and the CA; a Peer is what a verified
// certificate says. Renewal keeps the key, so a member is revoked by its KeyID. A join token
// pins the CA, and a session token stands in for credentials in a browser. This package knows
// nothing of who has been revoked.
package pki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

const uriScheme = "vcsched"

// KeyID names a public key. Renewal keeps the key, so this is what gets revoked.
type KeyID [16]byte

// IDOf returns the id of a PKIX public key.
func IDOf(publicKey []byte) KeyID {
	sum := sha256.Sum256(publicKey)
	return KeyID(sum[:len(KeyID{})])
}

// Peer is what a certificate says about its holder.
type Peer struct {
	identity.Identity
	Cluster string
	Key     KeyID
	Expires time.Time
}

func (p Peer) String() string { return fmt.Sprintf("%s %q", p.Role, p.Name) }

// identityURI is how a certificate names its holder: vcsched://CLUSTER/ROLE/NAME.
func identityURI(cluster string, who identity.Identity) *url.URL {
	return &url.URL{Scheme: uriScheme, Host: cluster, Path: "/" + string(who.Role) + "/" + who.Name}
}

// PeerOf reads a certificate without verifying it.
func PeerOf(certificate *x509.Certificate) (Peer, error) {
	if len(certificate.URIs) != 1 || certificate.URIs[0].Scheme != uriScheme {
		return Peer{}, errors.New("the certificate was not issued by vcsched")
	}
	uri := certificate.URIs[0]
	role, name, _ := strings.Cut(strings.TrimPrefix(uri.Path, "/"), "/")
	who := identity.Identity{Name: name, Role: identity.Role(role)}
	if name == "" || !who.Role.IsNode() && !who.Role.IsPerson() {
		return Peer{}, errors.New("the certificate has no name or no known role")
	}
	return Peer{Identity: who, Cluster: uri.Host, Key: IDOf(certificate.RawSubjectPublicKeyInfo), Expires: certificate.NotAfter}, nil
}

// Key is a member's private key: ECDSA on P-256, which browsers take too.
type Key struct{ *ecdsa.PrivateKey }

// NewKey makes a key.
func NewKey() Key {
	return Key{must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
}

// PublicDER returns the public key as PKIX.
func (k Key) PublicDER() []byte { return must(x509.MarshalPKIXPublicKey(k.Public())) }

// ParsePublicKey reads what PublicDER wrote, and no other kind of key.
func ParsePublicKey(der []byte) (*ecdsa.PublicKey, error) {
	parsed, err := x509.ParsePKIXPublicKey(der)
	if key, ok := parsed.(*ecdsa.PublicKey); err == nil && ok && key.Curve == elliptic.P256() && string(must(x509.MarshalPKIXPublicKey(key))) == string(der) {
		return key, nil
	}
	return nil, errors.New("the public key is not ECDSA P-256 in PKIX form")
}

// Random returns n unguessable bytes.
func Random(n int) []byte {
	bytes := make([]byte, n)
	_, _ = rand.Read(bytes)
	return bytes
}

// must is for operations that fail only on a key that this package never accepts.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
