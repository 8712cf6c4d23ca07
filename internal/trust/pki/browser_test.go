package pki

import (
	"crypto/rand"
	"crypto/x509"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

func TestWhatBrowsersImportVouchesOnlyForTheControllers(t *testing.T) {
	authority := NewAuthority("ours", time.Now())
	for _, hosts := range [][]string{{"192.0.2.1"}, {"xen1.example.org"}, {"2001:db8::1", "xen1.example.org"}} {
		var addresses []string
		for _, host := range hosts {
			addresses = append(addresses, net.JoinHostPort(host, "7470"))
		}
		// A server shows the CA's own certificate too, which must not get round the limits.
		options := x509.VerifyOptions{Roots: x509.NewCertPool(), Intermediates: poolOf(authority.Certificate)}
		options.Roots.AppendCertsFromPEM(must(authority.ForBrowsers(addresses)))
		for _, host := range []string{"192.0.2.1", "192.0.2.2", "2001:db8::1", "2001:db8::2", "xen1.example.org", "example.org", "bank.example"} {
			grant := Grant{Cluster: "ours", Identity: identity.Identity{Name: "c", Role: identity.Controller}, Address: net.JoinHostPort(host, "7470"), Now: time.Now(), Lifetime: time.Hour}
			options.DNSName = host
			if _, err := must(authority.Credentials(NewKey(), grant)).Certificate.Verify(options); (err == nil) != slices.Contains(hosts, host) {
				t.Errorf("with controllers at %v, a server at %s: %v", hosts, host, err)
			}
		}
	}
}

func TestOnlySuccessionsLeadToAnotherCA(t *testing.T) {
	first, second, third := NewAuthority("ours", time.Now()), NewAuthority("ours", time.Now()), NewAuthority("ours", time.Now())
	link := func(from, to *Authority) *x509.Certificate {
		return must(x509.ParseCertificate(must(from.Succession(to.Certificate))))
	}
	subordinate := must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, third.Certificate, first.Certificate, third.key.Public(), first.key))))
	for name, test := range map[string]struct {
		known *Authority
		links []*x509.Certificate
		want  bool
	}{
		"two missed":       {first, []*x509.Certificate{link(first, second), link(second, third)}, true},
		"one missed":       {second, []*x509.Certificate{link(first, second), link(second, third)}, true},
		"a gap":            {first, []*x509.Certificate{link(second, third)}, false},
		"by a retired key": {second, []*x509.Certificate{link(first, third)}, false},
		"to another key":   {first, []*x509.Certificate{link(first, second)}, false},
		"a subordinate CA": {first, []*x509.Certificate{subordinate}, false},
	} {
		if got := Successor(test.known.Certificate, append([]*x509.Certificate{nil, third.Certificate}, test.links...)); (got != nil) != test.want {
			t.Errorf("%s: a successor should be %v", name, test.want)
		}
	}
}
