package membership

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Founding is a cluster before its first controller starts. Enrol its first members, then Commit.
type Founding struct {
	state      *pb.State
	authority  *pki.Authority
	enrolments []*Enrolment
	// isNew is false for a cluster that continues from a backup.
	isNew   bool
	revoked []string
}

// NewFounding begins a cluster, under the operator's CA or, if that is nil, a new one.
func NewFounding(authority *pki.Authority, controllers int) (*Founding, error) {
	if err := CheckControllerCount(controllers); err != nil {
		return nil, err
	}
	state := &pb.State{ClusterId: hex.EncodeToString(pki.Random(8))}
	if authority == nil {
		authority = pki.NewAuthority(state.ClusterId, time.Now())
	}
	return &Founding{state: state, authority: authority, isNew: true}, revise(state, func(trust *pb.Trust) error {
		trust.Authority, trust.GossipKeys = authority.PEM(), [][]byte{pki.Random(gossipKeySize)}
		trust.ExpectedControllers = uint32(controllers)
		return nil
	})
}

// Refounding continues a cluster from its backup, after all of its controllers are lost.
// They are revoked. Agents and users keep their credentials, unless Enrol replaces them.
func Refounding(backup *pb.State, controllers int) (*Founding, error) {
	if err := CheckControllerCount(controllers); err != nil {
		return nil, err
	}
	authority, err := pki.ParseAuthority(backup.GetTrust().GetAuthority())
	if err != nil {
		return nil, fmt.Errorf("the backup's CA: %w", err)
	}
	f := &Founding{state: proto.CloneOf(backup), authority: authority}
	return f, revise(f.state, func(trust *pb.Trust) error {
		for _, member := range byName(trust.Controllers) {
			f.revoke(trust, identity.Controller, member.Name)
		}
		trust.ExpectedControllers, trust.Invitations = uint32(controllers), nil
		return nil
	})
}

func (f *Founding) revoke(trust *pb.Trust, role identity.Role, name string) {
	if member := membersOf(trust, role)[name]; revoke(trust, role, name) {
		f.revoked = append(f.revoked, member.Role+" "+name)
	}
}

// Revoked names the members of the backup whose credentials end, each by its role and its name.
func (f *Founding) Revoked() []string { return f.revoked }

// ClusterID returns the cluster's id.
func (f *Founding) ClusterID() string { return f.state.ClusterId }

// Enrol adds members, in place of any with the same names. The result is in their order.
// The first controller's address is where the others will look for it.
func (f *Founding) Enrol(role identity.Role, address string, names ...string) ([]*Enrolment, error) {
	var enrolments []*Enrolment
	err := revise(f.state, func(trust *pb.Trust) error {
		for _, name := range names {
			key := pki.NewKey()
			member := &pb.Member{Name: name, Role: string(role), PublicKey: key.PublicDER()}
			enrolment := &Enrolment{Address: address}
			if role == identity.Controller {
				member.Address, enrolment.authority = address, f.authority
			}
			var err error
			if enrolment.credentials, err = issue(f.authority, f.ClusterID(), member, key); err != nil {
				return err
			}
			f.revoke(trust, role, name)
			membersOf(trust, role)[name] = member
			enrolments = append(enrolments, enrolment)
		}
		return nil
	})
	f.enrolments = append(f.enrolments, enrolments...)
	return enrolments, err
}

// Invite makes a join token, which admits controllers too if more are expected.
func (f *Founding) Invite(lifetime time.Duration) (token pki.JoinToken, err error) {
	err = revise(f.state, func(trust *pb.Trust) error {
		token, err = invite(trust, lifetime, vacancies(trust) > 0)
		return err
	})
	return token, err
}

// Commit writes the first controller's log. Settings are for a new cluster, and may be nil.
func (f *Founding) Commit(storage *consensus.Storage, first *Enrolment, settings *pb.Settings) error {
	if f.isNew {
		f.state.Settings = proto.CloneOf(settings)
	}
	if !f.isNew {
		f.state.LastId++
		f.state.Events = append(f.state.Events, &pb.Event{
			Id: f.state.LastId, Time: timestamppb.Now(), Actor: "vcsched", Kind: "cluster.restore", Subject: first.Credentials().Name,
			Message: fmt.Sprintf("went on from the backup of revision %d, which ends every join token and the credentials of %s", f.state.Revision, strings.Join(f.revoked, ", ")),
		})
	}
	f.state.Trust.Formed = f.state.Trust.Formed || f.state.Trust.ExpectedControllers == 1
	trust := ForHosts(f.state.Trust)
	err := consensus.Found(storage, consensus.Member{Name: first.Credentials().Name, Address: first.Address}, f.state)
	for _, enrolment := range f.enrolments {
		_, saveErr := enrolment.Learn(trust)
		err = errors.Join(err, saveErr)
	}
	return err
}
