package pki

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"net/url"
	"slices"
)

// A succession is a certificate in which a CA names the key that replaces it. Nodes show the
// successions after their own certificate and its CA, so a member that has missed a replacement
// can still tell that they are its cluster. It is no CA's certificate, so other programs pass it over.

// MaxSuccessions is how many replacements a member may miss.
const MaxSuccessions = 8

var successionURI = &url.URL{Scheme: uriScheme, Host: "succession"}

// Succession signs the word that next replaces this CA, and returns its DER.
func (a *Authority) Succession(next *x509.Certificate) ([]byte, error) {
	return x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject: pkix.Name{CommonName: "vcsched succession"}, URIs: []*url.URL{successionURI},
		NotBefore: next.NotBefore, NotAfter: next.NotAfter, BasicConstraintsValid: true,
	}, a.Certificate, next.PublicKey, a.key)
}

// Successor returns the CA of a peer's chain, if the successions in the chain lead to it from a known one. Otherwise it returns nil.
func Successor(known *x509.Certificate, chain []*x509.Certificate) *x509.Certificate {
	if len(chain) <= 2 || len(chain) > 2+MaxSuccessions {
		return nil
	}
	for _, link := range chain[2:] {
		marked := slices.ContainsFunc(link.URIs, func(uri *url.URL) bool { return *uri == *successionURI })
		if marked && known.CheckSignature(link.SignatureAlgorithm, link.RawTBSCertificate, link.Signature) == nil {
			if known = link; SameKey(link, chain[1]) {
				return chain[1]
			}
		}
	}
	return nil
}

// SameKey reports whether two certificates are for one key.
func SameKey(a, b *x509.Certificate) bool {
	return bytes.Equal(a.RawSubjectPublicKeyInfo, b.RawSubjectPublicKeyInfo)
}
