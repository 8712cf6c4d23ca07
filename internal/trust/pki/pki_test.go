package pki_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/x509"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/trust/pki/pkitest"
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestVerify(t *testing.T) {
	ours := pkitest.New("ours")
	self := ours.Issue(t, identity.Controller, "c1")
	for _, name := range []string{"h1", "a/b c?d#e%f", "żółć\n"} {
		peer, err := self.Verify(ours.Issue(t, identity.Agent, name).Certificate, time.Now())
		if err != nil || peer.Identity != (identity.Identity{Name: name, Role: identity.Agent}) {
			t.Errorf("agent %q came back as %v, %v", name, peer, err)
		}
	}
	for want, certificate := range map[string]*x509.Certificate{
		"check both clocks":        ours.Lasting(t, identity.Agent, "h1", -time.Minute).Certificate,
		`another cluster ("ours")`: pkitest.New("ours").Issue(t, identity.Agent, "h1").Certificate,
		`another cluster ("twin")`: pkitest.Issuer{Cluster: "twin", Authority: ours.Authority}.Issue(t, identity.Agent, "h1").Certificate,
		"not issued by vcsched":    ours.Authority.Certificate,
	} {
		_, err := self.Verify(certificate, time.Now())
		wantError(t, err, want)
	}
}

func TestOnlyAControllersCertificateNamesAnAddress(t *testing.T) {
	authority := pkitest.New("ours").Authority
	for _, role := range []identity.Role{identity.Controller, identity.Agent, identity.Administrator} {
		credentials, err := authority.Credentials(pki.NewKey(), pki.Grant{
			Cluster: "ours", Identity: identity.Identity{Name: "x", Role: role}, Address: "192.0.2.1:7470", Now: time.Now(), Lifetime: time.Hour,
		})
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range []string{"192.0.2.1", pki.ControllerServerName} {
			_, err := credentials.Certificate.Verify(x509.VerifyOptions{Roots: credentials.Roots(), DNSName: name})
			if (err == nil) != (role == identity.Controller) {
				t.Errorf("%s serving as %s: %v", role, name, err)
			}
		}
	}
}

func TestDueForRenewal(t *testing.T) {
	const day = 24 * time.Hour
	credentials := pkitest.New("ours").Lasting(t, identity.Agent, "h1", 90*day)
	for age, want := range map[time.Duration]bool{-2 * day: true, 0: false, 29 * day: false, 31 * day: true, 100 * day: true} {
		if got := credentials.DueForRenewal(time.Now().Add(age)); got != want {
			t.Errorf("at age %v: due %v", age, got)
		}
	}
}

func TestFile(t *testing.T) {
	want := pki.File{Credentials: pkitest.New("ours").Issue(t, identity.Viewer, "v"), Controllers: []string{"a:1", "[::1]:2"}}
	path := filepath.Join(t.TempDir(), "new", "v.pem")
	mailed := "\ufeff" + strings.ReplaceAll(string(want.Encode()), "\n", " \r\n  ")
	if err := pki.WriteSecret(path, []byte(mailed)); err != nil {
		t.Fatal(err)
	}
	if info, _ := os.Stat(path); info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
	got, err := pki.ReadFile(path)
	if err != nil || got.Peer != want.Peer || !slices.Equal(got.Controllers, want.Controllers) {
		t.Errorf("read %+v, %v", got, err)
	}
	_, err = pki.ParseFile(bytes.Replace(want.Encode(), []byte("format 1"), []byte("format 2"), 1))
	wantError(t, err, "upgrade vcsched")
	_, err = pki.ParseAuthority(want.Encode())
	wantError(t, err, "not a CA's")
	wantError(t, pki.WriteSecret(t.TempDir(), nil), "not a regular file")
}

func TestJoinTokenPinsTheCA(t *testing.T) {
	ours, theirs := pkitest.New("ours"), pkitest.New("ours")
	text := pki.NewJoinToken(ours.Authority.Certificate).Encode()
	token, err := pki.ParseJoinToken(" " + text[:40] + "\r\n" + text[40:] + "\n")
	if err != nil {
		t.Fatal(err)
	}
	verify := func(server *pki.Credentials, shown pkitest.Issuer) error {
		_, err := token.VerifyController([]*x509.Certificate{server.Certificate, shown.Authority.Certificate}, time.Now())
		return err
	}
	if err := verify(ours.Issue(t, identity.Controller, "c1"), ours); err != nil {
		t.Error(err)
	}
	wantError(t, verify(theirs.Issue(t, identity.Controller, "c1"), theirs), "not the one that the token pins")
	wantError(t, verify(theirs.Issue(t, identity.Controller, "c1"), ours), "another cluster")
	wantError(t, verify(ours.Issue(t, identity.Agent, "h1"), ours), "not a controller")
	_, err = pki.ParseJoinToken(text[:len(text)-8])
	wantError(t, err, "cut short")
}

func TestSessionsEnd(t *testing.T) {
	ours := pkitest.New("ours")
	user := ours.Issue(t, identity.Viewer, "v")
	now := time.Now()
	token := user.SessionToken(now.Add(time.Minute))
	if session, err := pki.OpenSession(token, now); err != nil || !session.Certificate.Equal(user.Certificate) {
		t.Errorf("got %v, %v", session, err)
	}
	_, err := pki.OpenSession(token, now.Add(2*time.Minute))
	wantError(t, err, "session has expired")
	_, err = pki.OpenSession(user.SessionToken(now.Add(2*pki.MaxSession)), now)
	wantError(t, err, "too long")

	// A certificate is no secret, so it must take the key to make a session of it.
	borrowed := *ours.Issue(t, identity.Viewer, "other")
	borrowed.Certificate = ours.Issue(t, identity.Administrator, "root").Certificate
	_, err = pki.OpenSession(borrowed.SessionToken(now.Add(time.Minute)), now)
	wantError(t, err, "not valid")
}

func TestEveryByteOfAReportIsSigned(t *testing.T) {
	agent := pkitest.New("ours").Issue(t, identity.Agent, "h1")
	keyOf := func(string) *ecdsa.PublicKey { return &agent.PrivateKey().PublicKey }
	message := agent.SealReport(7, []byte("report"))
	if sealed, err := pki.OpenReport(message, keyOf); err != nil || sealed.Host != "h1" || sealed.TrustVersion != 7 || string(sealed.Report) != "report" {
		t.Fatalf("opened %+v, %v", sealed, err)
	}
	if added := len(message) - len("report"); added > 80 {
		t.Errorf("sealing adds %d bytes", added)
	}
	for i := range message {
		changed := bytes.Clone(message)
		changed[i] ^= 1
		if _, err := pki.OpenReport(changed, keyOf); err == nil {
			t.Errorf("a change of byte %d went unseen", i)
		}
	}
}

func FuzzOpenSession(f *testing.F) {
	ours := pkitest.New("ours")
	user := ours.Issue(f, identity.Viewer, "v")
	f.Add(user.SessionToken(time.Now().Add(time.Hour)))
	f.Fuzz(func(t *testing.T, token string) {
		if session, err := pki.OpenSession(token, time.Now()); err == nil && !pki.SameKey(session.Certificate, user.Certificate) {
			t.Errorf("became %v", session.Certificate.Subject)
		}
	})
}

func FuzzPeerOf(f *testing.F) {
	f.Add(pkitest.New("ours").Issue(f, identity.Agent, "h1").Certificate.Raw)
	stranger := pkitest.New("ours").Issue(f, identity.Controller, "c1")
	f.Fuzz(func(t *testing.T, der []byte) {
		if certificate, err := x509.ParseCertificate(der); err == nil {
			if peer, err := stranger.Verify(certificate, time.Now()); err == nil {
				t.Errorf("accepted %v", peer)
			}
		}
	})
}

func FuzzParseFileAndToken(f *testing.F) {
	ours := pkitest.New("ours")
	f.Add(string(pki.File{Credentials: ours.Issue(f, identity.Viewer, "v"), Controllers: []string{"a:1"}}.Encode()))
	f.Add(pki.NewJoinToken(ours.Authority.Certificate).Encode())
	f.Fuzz(func(t *testing.T, text string) {
		if file, err := pki.ParseFile([]byte(text)); err == nil {
			if again, err := pki.ParseFile(file.Encode()); err != nil || again.Peer != file.Peer {
				t.Errorf("does not read back: %v", err)
			}
		}
		if token, err := pki.ParseJoinToken(text); err == nil {
			if again, err := pki.ParseJoinToken(token.Encode()); err != nil || !bytes.Equal(again.Secret, token.Secret) {
				t.Errorf("does not read back: %v", err)
			}
		}
	})
}
