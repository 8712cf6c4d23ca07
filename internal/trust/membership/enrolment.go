package membership

import (
	"bytes"
	"sync"

	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Enrolment is what makes one controller or agent a member. It is safe for concurrent use.
// It lives in memory alone until it is saved. From then on changes are saved too, and are
// kept in memory even if that fails.
type Enrolment struct {
	// Address is where the node said that it would listen.
	Address string

	mutex       sync.Mutex
	dir         string
	credentials *pki.Credentials
	authority   *pki.Authority
	trust       *pb.HostTrust
	mark        *pb.Mark
}

func (e *Enrolment) change(change func()) error {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	change()
	return e.write()
}

func read[T any](e *Enrolment, field *T) T {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	return *field
}

// Credentials returns the newest.
func (e *Enrolment) Credentials() *pki.Credentials { return read(e, &e.credentials) }

// SetCredentials keeps renewed credentials.
func (e *Enrolment) SetCredentials(credentials *pki.Credentials) error {
	return e.change(func() { e.credentials = credentials })
}

// Authority returns the CA with its key on a controller, and nil on an agent.
func (e *Enrolment) Authority() *pki.Authority { return read(e, &e.authority) }

// FollowAuthority gives a controller the CA of its log, if that is the newest that it has heard of.
// A log that is still being applied holds former ones.
func (e *Enrolment) FollowAuthority(trust *pb.Trust) error {
	authority, err := authorityOf(trust)
	if err != nil || !e.Outdated() || !bytes.Equal(authority.Certificate.Raw, e.Trust().Authorities[0]) {
		return nil //nolint:nilerr // A log that is still empty holds no CA.
	}
	return e.change(func() { e.authority = authority })
}

// Outdated reports whether the CA has been replaced since it signed the node's certificate.
func (e *Enrolment) Outdated() bool {
	authorities := e.Trust().GetAuthorities()
	return len(authorities) > 0 && !bytes.Equal(authorities[0], e.Credentials().Authority.Raw)
}

// Mark returns how far the cluster had come at an agent's last check-in.
func (e *Enrolment) Mark() *pb.Mark { return read(e, &e.mark) }

// SetMark keeps that.
func (e *Enrolment) SetMark(mark *pb.Mark) error { return e.change(func() { e.mark = mark }) }

// Trust returns the newest that the node has heard of. It must not be changed.
func (e *Enrolment) Trust() *pb.HostTrust { return read(e, &e.trust) }

// Learn keeps a trust if it is newer.
func (e *Enrolment) Learn(trust *pb.HostTrust) (newer bool, err error) {
	err = e.change(func() {
		if newer = trust.GetVersion() > e.trust.GetVersion(); newer {
			e.trust = trust
		}
	})
	return newer, err
}
