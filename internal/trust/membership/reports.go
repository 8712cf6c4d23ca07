package membership

import (
	"bytes"
	"crypto/ecdsa"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// silentAfter is how long a host may go without a report and still count as reporting.
const silentAfter = 10 * time.Second

// Seal signs a report as its agent.
func (e *Enrolment) Seal(report *pb.Report, trustVersion uint64) ([]byte, error) {
	body, err := proto.Marshal(report)
	if err == nil {
		// Two encoded messages in a row read as one, and the report is not ours to change.
		body, err = proto.MarshalOptions{}.MarshalAppend(body, &pb.Report{Standing: e.Standing()})
	}
	if err != nil {
		return nil, err
	}
	return e.Credentials().SealReport(trustVersion, body), nil
}

// Reports checks agents' reports on a controller, and remembers who was heard when.
// It is safe for concurrent use.
type Reports struct {
	trust func() *pb.Trust

	mutex sync.Mutex
	nodes map[identity.Identity]sighting
}

type sighting struct {
	at           time.Time
	trustVersion uint64
	address      string
	key          parsedKey
	standing     *pb.Standing
}

// parsedKey spares each report the parsing of its host's key.
type parsedKey struct {
	der    []byte
	public *ecdsa.PublicKey
}

func (s sighting) recent() bool { return time.Since(s.at) < silentAfter }

// NewReports returns a checker that takes agents' keys from the current trust.
func NewReports(trust func() *pb.Trust) *Reports {
	return &Reports{trust: trust, nodes: map[identity.Identity]sighting{}}
}

// Open returns a report that the agent of the host that it describes has signed, aged by its delay on the way.
func (r *Reports) Open(message []byte, delay time.Duration) (*pb.Report, error) {
	var key parsedKey
	sealed, err := pki.OpenReport(message, func(host string) *ecdsa.PublicKey {
		key = r.last(host).key
		if der := r.trust().GetAgents()[host].GetPublicKey(); !bytes.Equal(der, key.der) {
			key.der = der
			key.public, _ = pki.ParsePublicKey(der)
		}
		return key.public
	})
	if err != nil {
		return nil, err
	}
	report := &pb.Report{}
	if err := proto.Unmarshal(sealed.Report, report); err != nil {
		return nil, fmt.Errorf("host %q: %w", sealed.Host, err)
	}
	if report.Host != sealed.Host {
		return nil, fmt.Errorf("host %q reported for host %.64q", sealed.Host, report.Host)
	}
	const century = 100 * 365 * 24 * time.Hour
	report.Age = durationpb.New(min(max(report.Age.AsDuration(), 0), century) + min(max(delay, 0), century))

	r.note(identity.Agent, sealed.Host, sighting{time.Now(), sealed.TrustVersion, report.Address, key, report.Standing})
	return report, nil
}

func (r *Reports) note(role identity.Role, name string, seen sighting) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.nodes[identity.Identity{Name: name, Role: role}] = seen
}

func (r *Reports) last(host string) sighting { return r.lastOf(identity.Agent, host) }

func (r *Reports) lastOf(role identity.Role, name string) sighting {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.nodes[identity.Identity{Name: name, Role: role}]
}
