// Package pkitest issues credentials for tests.
package pkitest

import (
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

// Issuer is a cluster's CA.
type Issuer struct {
	Cluster   string
	Authority *pki.Authority
}

// New returns the issuer of a new CA.
func New(cluster string) Issuer { return Issuer{cluster, pki.NewAuthority(cluster, time.Now())} }

// Issue returns credentials that last an hour.
func (i Issuer) Issue(t testing.TB, role identity.Role, name string) *pki.Credentials {
	return i.Lasting(t, role, name, time.Hour)
}

// Lasting returns credentials that end after a time, which may be negative.
func (i Issuer) Lasting(t testing.TB, role identity.Role, name string, lifetime time.Duration) *pki.Credentials {
	t.Helper()
	credentials, err := i.Authority.Credentials(pki.NewKey(), pki.Grant{
		Cluster: i.Cluster, Identity: identity.Identity{Name: name, Role: role}, Now: time.Now(), Lifetime: lifetime,
	})
	if err != nil {
		t.Fatal(err)
	}
	return credentials
}
