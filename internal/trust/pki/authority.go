package pki

import (
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

// Lifetimes.
const (
	NodeLifetime      = 90 * 24 * time.Hour
	UserLifetime      = 365 * 24 * time.Hour
	authorityLifetime = 30 * 365 * 24 * time.Hour
	// backdate lets hosts whose clocks disagree accept a new certificate.
	backdate = 24 * time.Hour
)

// The names that browsers, curl and Prometheus can verify. An agent's certificate has no
// other, so that it cannot pass for a controller on the same address.
const (
	ControllerServerName = "controller.vcsched"
	AgentServerName      = "agent.vcsched"
)

// Authority is a CA with its key.
type Authority struct {
	Certificate *x509.Certificate
	key         crypto.Signer
}

// NewAuthority makes a self-signed CA.
func NewAuthority(cluster string, now time.Time) *Authority {
	key := NewKey()
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "vcsched CA " + cluster},
		NotBefore:             now.Add(-backdate),
		NotAfter:              now.Add(authorityLifetime),
		KeyUsage:              x509.KeyUsageCertSign,
		IsCA:                  true,
		BasicConstraintsValid: true,
		MaxPathLenZero:        true,
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key.PrivateKey))
	return &Authority{must(x509.ParseCertificate(der)), key.PrivateKey}
}

// ParseAuthority reads a CA's certificate and key from PEM. The first certificate
// counts; it may be a root or an intermediate.
func ParseAuthority(text []byte) (*Authority, error) {
	pair, err := tls.X509KeyPair(text, text)
	if err != nil {
		return nil, fmt.Errorf("not a CA's certificate and unencrypted key in PEM: %w", err)
	}
	if usage := pair.Leaf.KeyUsage; !pair.Leaf.IsCA || usage != 0 && usage&x509.KeyUsageCertSign == 0 {
		return nil, errors.New("the certificate is not a CA's: it needs basicConstraints CA:TRUE and keyUsage keyCertSign")
	}
	return &Authority{pair.Leaf, pair.PrivateKey.(crypto.Signer)}, nil
}

// PEM returns what ParseAuthority reads. It is a secret.
func (a *Authority) PEM() []byte {
	return append(certificatePEM(a.Certificate), keyPEM(a.key)...)
}

// Grant is the content of a certificate.
type Grant struct {
	Cluster string
	identity.Identity
	PublicKey []byte
	// Address is a controller's host and port.
	Address  string
	Now      time.Time
	Lifetime time.Duration
}

// Issue signs a certificate, which ends no later than the CA's own, and returns its DER.
func (a *Authority) Issue(grant Grant) ([]byte, error) {
	key, err := ParsePublicKey(grant.PublicKey)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: grant.Name, OrganizationalUnit: []string{string(grant.Role)}},
		NotBefore:             grant.Now.Add(-backdate),
		NotAfter:              grant.Now.Add(grant.Lifetime),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}
	template.URIs = append(template.URIs, identityURI(grant.Cluster, grant.Identity))
	if template.NotAfter.After(a.Certificate.NotAfter) {
		template.NotAfter = a.Certificate.NotAfter
	}
	if grant.Role.IsNode() {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
		template.DNSNames = []string{AgentServerName}
	}
	if grant.Role == identity.Controller {
		template.DNSNames = []string{ControllerServerName}
		host, _, _ := net.SplitHostPort(grant.Address)
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = []net.IP{ip}
		} else if host != "" {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return x509.CreateCertificate(rand.Reader, template, a.Certificate, key, a.key)
}

// Credentials issues a certificate for a key at hand.
func (a *Authority) Credentials(key Key, grant Grant) (*Credentials, error) {
	grant.PublicKey = key.PublicDER()
	certificate, err := a.Issue(grant)
	if err != nil {
		return nil, err
	}
	return NewCredentials(key, certificate, a.Certificate)
}

// Fingerprint tells one CA's certificate from another. It is too short to prove anything.
func Fingerprint(authority *x509.Certificate) uint64 {
	sum := sha256.Sum256(authority.Raw)
	return binary.BigEndian.Uint64(sum[:])
}
