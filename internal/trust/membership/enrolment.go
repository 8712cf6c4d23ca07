package membership

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// The files of an enrolment.
const (
	CredentialsFile = "credentials.pem"
	authorityFile   = "authority.pem"
	nodeFile        = "node.json"
	nodeFormat      = 1
)

// ErrNotEnrolled means that a directory holds no enrolment.
var ErrNotEnrolled = errors.New("this host has not joined a cluster")

// Enrolment is what makes one controller or agent a member. It is safe for concurrent use.
// It lives in memory alone until it is saved; from then on changes are saved too.
type Enrolment struct {
	// Address is where the node said that it would listen.
	Address string
	// Authority is set on controllers.
	Authority *pki.Authority

	mutex       sync.Mutex
	dir         string
	credentials *pki.Credentials
	trust       *pb.HostTrust
}

// Enrolled reports whether a directory holds an enrolment.
func Enrolled(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, CredentialsFile))
	return err == nil
}

// Load reads the enrolment in a directory.
func Load(dir string) (*Enrolment, error) {
	file, err := pki.ReadFile(filepath.Join(dir, CredentialsFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w (%s has no credentials)", ErrNotEnrolled, dir)
	} else if err != nil {
		return nil, err
	}
	node, err := readNodeFile(filepath.Join(dir, nodeFile))
	if err != nil {
		return nil, err
	}
	enrolment := &Enrolment{Address: node.Address, dir: dir, credentials: file.Credentials, trust: node.Trust}
	path := filepath.Join(dir, authorityFile)
	text, err := pki.ReadPEM(path)
	if errors.Is(err, fs.ErrNotExist) {
		return enrolment, nil
	} else if err != nil {
		return nil, err
	}
	if enrolment.Authority, err = pki.ParseAuthority(text); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return enrolment, nil
}

func readNodeFile(path string) (*pb.NodeFile, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	node := &pb.NodeFile{}
	err = protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(text, node)
	if node.Format > nodeFormat {
		return nil, fmt.Errorf("%s has format %d, and this vcsched knows only %d: upgrade vcsched", path, node.Format, nodeFormat)
	}
	// The parser's own error could quote a gossip key.
	if err != nil || len(node.GetTrust().GetGossipKeys()) == 0 {
		return nil, fmt.Errorf("%s is damaged: put back a copy, or remove this node and join again", path)
	}
	return node, nil
}

// Save writes the enrolment to a directory.
func (e *Enrolment) Save(dir string) error {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.dir = dir
	if e.Authority != nil {
		if err := pki.WriteSecret(filepath.Join(dir, authorityFile), e.Authority.PEM()); err != nil {
			return err
		}
	}
	return e.write()
}

// write saves the credentials last, since they mark the enrolment as whole.
func (e *Enrolment) write() error {
	if e.dir == "" {
		return nil
	}
	text, err := protojson.MarshalOptions{Multiline: true}.Marshal(&pb.NodeFile{Format: nodeFormat, Address: e.Address, Trust: e.trust})
	if err != nil {
		return err
	}
	if err := pki.WriteSecret(filepath.Join(e.dir, nodeFile), text); err != nil {
		return err
	}
	return pki.WriteSecret(filepath.Join(e.dir, CredentialsFile), pki.File{Credentials: e.credentials, Controllers: Addresses(e.trust)}.Encode())
}

// Credentials returns the newest.
func (e *Enrolment) Credentials() *pki.Credentials {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	return e.credentials
}

// SetCredentials keeps renewed credentials, in memory even if saving fails.
func (e *Enrolment) SetCredentials(credentials *pki.Credentials) error {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.credentials = credentials
	return e.write()
}

// Trust returns the newest that the node has heard of. It must not be changed.
func (e *Enrolment) Trust() *pb.HostTrust {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	return e.trust
}

// Learn keeps a trust if it is newer, in memory even if saving fails.
func (e *Enrolment) Learn(trust *pb.HostTrust) (newer bool, err error) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if trust.GetVersion() <= e.trust.GetVersion() {
		return false, nil
	}
	e.trust = trust
	return true, e.write()
}
