// Package membership decides who belongs to a cluster: founding it, joining it,
// renewal, users, removal, and the gossip key.
//
// The trust is the record of all that, kept in the log: the CA, each member's public key, the
// keys revoked, the invitations and the gossip keys. Service changes it on the leader. An
// Enrolment is one node's side of it, on its own disk: its credentials, and the part of the
// trust that it last heard of. An invitation is the hash of a join token. A rotation changes
// the gossip key in stages, so that nodes can read each other throughout.
package membership

import (
	"maps"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const gossipKeySize = 32

// ForHosts returns the part of a trust that every node holds.
func ForHosts(trust *pb.Trust) *pb.HostTrust {
	hosts := &pb.HostTrust{Version: trust.GetVersion(), Revoked: trust.GetRevoked(), GossipKeys: trust.GetGossipKeys()}
	for _, member := range byName(trust.GetControllers()) {
		hosts.Controllers = append(hosts.Controllers, &pb.Member{Name: member.Name, Address: member.Address, GossipAddress: member.GossipAddress})
	}
	tellOfAuthorities(hosts, trust)
	return hosts
}

// ControllersHeader carries Addresses in answers to members, separated by spaces.
const ControllersHeader = "Vcsched-Controllers"

// Addresses lists where controllers serve the API.
func Addresses(trust *pb.HostTrust) []string {
	var addresses []string
	for _, member := range trust.GetControllers() {
		if member.Address != "" {
			addresses = append(addresses, member.Address)
		}
	}
	return addresses
}

func byName(members map[string]*pb.Member) []*pb.Member {
	var sorted []*pb.Member
	for _, name := range slices.Sorted(maps.Keys(members)) {
		sorted = append(sorted, members[name])
	}
	return sorted
}

// revise changes a copy of a state's trust, and gives it a new version if nodes must hear of the change.
func revise(state *pb.State, change func(*pb.Trust) error) error {
	trust := &pb.Trust{Controllers: map[string]*pb.Member{}, Agents: map[string]*pb.Member{}, Users: map[string]*pb.Member{}}
	if state.Trust != nil {
		proto.Merge(trust, state.Trust)
	}
	if err := change(trust); err != nil {
		return err
	}
	if !proto.Equal(ForHosts(trust), ForHosts(state.Trust)) {
		// The time outranks the versions that were lost with a quorum.
		trust.Version = max(trust.Version+1, uint64(max(0, time.Now().UnixMilli())))
	}
	state.Trust = trust
	return nil
}

func membersOf(trust *pb.Trust, role identity.Role) map[string]*pb.Member {
	switch role {
	case identity.Controller:
		return trust.GetControllers()
	case identity.Agent:
		return trust.GetAgents()
	}
	return trust.GetUsers()
}

// revoke removes a member, and reports whether there was one. A node knew the gossip key, so that changes too.
func revoke(trust *pb.Trust, role identity.Role, name string) bool {
	members := membersOf(trust, role)
	member := members[name]
	if member == nil {
		return false
	}
	key := pki.IDOf(member.PublicKey)
	trust.Revoked = append(trust.Revoked, key[:])
	delete(members, name)
	if role.IsNode() {
		beginRotation(trust)
	}
	return true
}

// ForgetHost revokes the agent of a host that is being removed.
func ForgetHost(edit *consensus.Edit, host string) {
	_ = revise(edit.State, func(trust *pb.Trust) error {
		revoke(trust, identity.Agent, host)
		return nil
	})
}

// certify issues a member's certificate.
func certify(authority *pki.Authority, cluster string, member *pb.Member) ([]byte, error) {
	grant := pki.Grant{
		Cluster: cluster, Identity: identity.Identity{Name: member.Name, Role: identity.Role(member.Role)},
		PublicKey: member.PublicKey, Address: member.Address, Now: time.Now(), Lifetime: pki.UserLifetime,
	}
	if member.Expires != nil {
		grant.Lifetime = member.Expires.AsTime().Sub(grant.Now)
	} else if grant.Role.IsNode() {
		grant.Lifetime = pki.NodeLifetime
	}
	return authority.Issue(grant)
}

// admit adds a member from outside, under a name and a key that nobody has.
func admit(trust *pb.Trust, member *pb.Member) error {
	if err := CheckName(member.Name); err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	if _, err := pki.ParsePublicKey(member.PublicKey); err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	role := identity.Role(member.Role)
	if membersOf(trust, role)[member.Name] != nil {
		removal := map[identity.Role]string{identity.Controller: "cluster remove", identity.Agent: "cluster revoke"}[role]
		if removal == "" {
			removal = "user remove"
		}
		return failure(connect.CodeAlreadyExists, "the name %q is taken: choose another, or first run 'vcsched %s %s'", member.Name, removal, member.Name)
	}
	if knowsKey(trust, member.PublicKey) {
		return failure(connect.CodeAlreadyExists, "this key has been used before")
	}
	membersOf(trust, role)[member.Name] = member
	return nil
}

func knowsKey(trust *pb.Trust, publicKey []byte) bool {
	for _, members := range []map[string]*pb.Member{trust.Controllers, trust.Agents, trust.Users} {
		for _, member := range members {
			if slices.Equal(member.PublicKey, publicKey) {
				return true
			}
		}
	}
	key := pki.IDOf(publicKey)
	return slices.ContainsFunc(trust.Revoked, func(revoked []byte) bool { return slices.Equal(revoked, key[:]) })
}

func expiry(lifetime time.Duration) *timestamppb.Timestamp {
	return timestamppb.New(time.Now().Add(lifetime))
}
