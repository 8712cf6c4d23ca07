package membership

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// An enrolment is one file with a checksum, so that it changes in one step. It is kept twice,
// since an agent that cannot start looks like a dead host.
const (
	nodeFile   = "node.json"
	nodeCopy   = nodeFile + ".copy"
	nodeFormat = 2
	// CredentialsFile repeats the credentials for commands to use. Format 1 had them only there.
	CredentialsFile = "credentials.pem"
	// authorityFile held the CA in format 1.
	authorityFile = "authority.pem"
)

const howToRejoin = "remove this node from the cluster, and run 'vcsched join --force' here"

// ErrNotEnrolled means that a directory holds no enrolment.
var ErrNotEnrolled = errors.New("this host has not joined a cluster")

type envelope struct {
	Format int             `json:"format"`
	SHA256 string          `json:"sha256"`
	Node   json.RawMessage `json:"node"`
}

func checksum(text []byte) string { return fmt.Sprintf("%x", sha256.Sum256(text)) }

// Enrolled reports whether a directory holds an enrolment, or what is left of one.
func Enrolled(dir string) bool {
	return slices.ContainsFunc([]string{nodeFile, nodeCopy, CredentialsFile}, func(name string) bool {
		_, err := os.Stat(filepath.Join(dir, name))
		return !errors.Is(err, fs.ErrNotExist)
	})
}

// Load reads the enrolment in a directory. It changes nothing there; Save mends and migrates the files.
func Load(dir string) (*Enrolment, error) {
	if !Enrolled(dir) {
		return nil, fmt.Errorf("%w (%s has no credentials)", ErrNotEnrolled, dir)
	}
	enrolment, err := readNodeFile(filepath.Join(dir, nodeFile))
	if err != nil {
		if enrolment, _ = readNodeFile(filepath.Join(dir, nodeCopy)); enrolment == nil {
			return nil, err
		}
	}
	return enrolment, nil
}

func readNodeFile(path string) (*Enrolment, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing: %s", path, howToRejoin)
	} else if err != nil {
		return nil, err
	}
	// The parsers' own errors could quote a key.
	damaged := fmt.Errorf("%s is damaged: %s", path, howToRejoin)
	var sealed envelope
	err = json.Unmarshal(text, &sealed)
	switch {
	case sealed.Format > nodeFormat:
		return nil, fmt.Errorf("%s has format %d, and this vcsched knows only %d: upgrade vcsched", path, sealed.Format, nodeFormat)
	case err != nil || sealed.Format != 1 && checksum(sealed.Node) != sealed.SHA256:
		return nil, damaged
	case sealed.Format != 1:
		text = sealed.Node
	}
	node := &pb.NodeFile{}
	if (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(text, node) != nil || len(node.GetTrust().GetGossipKeys()) == 0 {
		return nil, damaged
	}
	enrolment := &Enrolment{Address: node.Address, dir: filepath.Dir(path), trust: node.Trust, mark: node.Mark}
	if sealed.Format == 1 {
		return enrolment.withKeysOfFormat1()
	}
	file, err := pki.ParseFile([]byte(node.Credentials))
	if enrolment.credentials = file.Credentials; err == nil && node.Authority != "" {
		enrolment.authority, err = pki.ParseAuthority([]byte(node.Authority))
	}
	if err != nil {
		return nil, damaged
	}
	return enrolment, nil
}

func (e *Enrolment) withKeysOfFormat1() (*Enrolment, error) {
	file, err := pki.ReadFile(filepath.Join(e.dir, CredentialsFile))
	if e.credentials = file.Credentials; err == nil && file.Role == identity.Controller {
		path := filepath.Join(e.dir, authorityFile)
		text, readErr := pki.ReadPEM(path)
		if e.authority, err = pki.ParseAuthority(text); err != nil {
			err = cmp.Or(readErr, fmt.Errorf("%s: %w", path, err))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %s", err, howToRejoin)
	}
	return e, nil
}

// Save writes the enrolment to a directory.
func (e *Enrolment) Save(dir string) error { return e.change(func() { e.dir = dir }) }

// Mend rewrites those of a saved enrolment's files that are damaged, missing or of an earlier format.
func (e *Enrolment) Mend() error { return e.change(func() {}) }

// write replaces the files that differ from the enrolment.
func (e *Enrolment) write() error {
	if e.dir == "" {
		return nil
	}
	credentials := pki.File{Credentials: e.credentials, Controllers: Addresses(e.trust)}.Encode()
	node := &pb.NodeFile{Address: e.Address, Trust: e.trust, Mark: e.mark, Credentials: string(credentials)}
	if e.authority != nil {
		node.Authority = string(e.authority.PEM())
	}
	body, err := protojson.Marshal(node)
	if err != nil {
		return err
	}
	text := fmt.Appendf(nil, "{\"format\": %d, \"sha256\": %q, \"node\": %s}\n", nodeFormat, checksum(body), body)
	// The copy comes first, so that it is never older than the file that it stands in for.
	for _, file := range []struct {
		name string
		text []byte
	}{{nodeCopy, text}, {nodeFile, text}, {CredentialsFile, credentials}} {
		path := filepath.Join(e.dir, file.name)
		if old, _ := os.ReadFile(path); !bytes.Equal(old, file.text) {
			if err := pki.WriteSecret(path, file.text); err != nil {
				return err
			}
		}
	}
	return os.RemoveAll(filepath.Join(e.dir, authorityFile))
}
