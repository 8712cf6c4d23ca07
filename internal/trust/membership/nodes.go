package membership

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// CheckIn implements the RPC.
func (s *Service) CheckIn(ctx context.Context, request *pb.CheckInRequest) (*pb.CheckInResponse, error) {
	trust, err := s.current(ctx)
	if err != nil {
		return nil, err
	}
	// This comes first, since a cluster that has gone back in time may have forgotten the caller.
	who := identity.FromContext(ctx)
	lost, err := s.Log.CheckMark(ctx, string(who.Role)+" "+who.Name, request.Mark)
	if err != nil {
		return nil, rpcError(err)
	}
	member, err := self(ctx, trust)
	if err == nil && member.Role == string(identity.Controller) && !lost {
		s.Reports.note(identity.Controller, member.Name, sighting{at: time.Now(), standing: request.Standing})
		err = s.seat(ctx, consensus.Member{Name: member.Name, Address: request.Address}, request.GossipAddress)
	}
	state := s.Log.State()
	return &pb.CheckInResponse{Trust: ForHosts(state.Trust), Mark: consensus.MarkOf(state), Lost: lost}, err
}

// seat makes a controller a voter, and records where it listens.
func (s *Service) seat(ctx context.Context, voter consensus.Member, gossipAddress string) error {
	if err := errors.Join(CheckAddress(voter.Address), CheckAddress(gossipAddress)); err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	record := &event{}
	if !slices.Contains(s.Log.Members(), voter) {
		// A voter that cannot be reached could cost the quorum.
		if err := s.Probe(ctx, voter.Address, identity.Identity{Name: voter.Name, Role: identity.Controller}); err != nil {
			return failure(connect.CodeFailedPrecondition, "the leader cannot reach this controller at %s: check its address and the firewall (%w)", voter.Address, err)
		}
		if err := s.Log.Join(voter); err != nil {
			return rpcError(err)
		}
		record = &event{"cluster.controller", voter.Name, "votes from " + voter.Address}
	}
	return s.update(ctx, record, func(trust *pb.Trust) error {
		if member := trust.Controllers[voter.Name]; member != nil {
			member.Address, member.GossipAddress = voter.Address, gossipAddress
		}
		s.noteFormed(trust)
		return nil
	})
}

// noteFormed also keeps a token that has filled the cluster from taking a seat that falls vacant later.
func (s *Service) noteFormed(trust *pb.Trust) {
	if len(s.Log.Members()) >= int(trust.ExpectedControllers) {
		trust.Formed = true
		for _, invitation := range trust.Invitations {
			invitation.Controllers = false
		}
	}
}

func (s *Service) votes(name string) bool {
	return slices.ContainsFunc(s.Log.Members(), func(voter consensus.Member) bool { return voter.Name == name })
}

// ListNodes implements the RPC.
func (s *Service) ListNodes(ctx context.Context, _ *pb.ListNodesRequest) (*pb.ListNodesResponse, error) {
	trust, err := s.current(ctx)
	if err != nil {
		return nil, err
	}
	response := &pb.ListNodesResponse{ExpectedControllers: trust.ExpectedControllers, Rotation: trust.Rotation, ReplacingAuthority: trust.Retiring}
	for _, member := range byName(trust.Controllers) {
		response.Nodes = append(response.Nodes, &pb.Node{Name: member.Name, Role: member.Role, Address: member.Address, Status: s.controllerStatus(member.Name)})
	}
	for _, member := range byName(trust.Agents) {
		node := &pb.Node{Name: member.Name, Role: member.Role, Status: "silent"}
		last := s.Reports.last(member.Name)
		node.Address = last.address
		if last.recent() {
			node.Status = "reporting"
		}
		response.Nodes = append(response.Nodes, node)
	}
	return response, nil
}

func (s *Service) controllerStatus(name string) string {
	switch {
	case name == s.Self.Name:
		return "leader"
	case !s.votes(name):
		return "joining"
	case !s.Log.Reachable(name):
		return "unreachable"
	}
	return "follower"
}

// ExpectControllers implements the RPC.
func (s *Service) ExpectControllers(ctx context.Context, request *pb.ExpectControllersRequest) (*pb.ExpectControllersResponse, error) {
	if err := CheckControllerCount(int(request.Count)); err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	record := &event{"cluster.expect", "", fmt.Sprintf("the number of controllers is to be %d", request.Count)}
	return &pb.ExpectControllersResponse{}, s.update(ctx, record, func(trust *pb.Trust) error {
		trust.ExpectedControllers = request.Count
		s.noteFormed(trust)
		return nil
	})
}

// RemoveController implements the RPC.
func (s *Service) RemoveController(ctx context.Context, request *pb.RemoveControllerRequest) (*pb.RemoveControllerResponse, error) {
	trust, err := s.current(ctx)
	switch {
	case err != nil:
		return nil, err
	case trust.Controllers[request.Name] == nil:
		return nil, unknown("controller", request.Name, trust.Controllers)
	case request.Name == s.Self.Name:
		// It could not revoke itself once it had left, so the next leader does it all.
		if err := s.transfer(ctx, ""); err != nil {
			return nil, err
		}
		return nil, rpcError(consensus.ErrNotLeader)
	case s.votes(request.Name):
		if err := s.Log.Remove(request.Name); err != nil {
			return nil, rpcError(err)
		}
	}
	return &pb.RemoveControllerResponse{}, s.remove(ctx, identity.Controller, request.Name, &event{"cluster.remove", request.Name, "removed the controller"})
}

// RevokeAgent implements the RPC.
func (s *Service) RevokeAgent(ctx context.Context, request *pb.RevokeAgentRequest) (*pb.RevokeAgentResponse, error) {
	return &pb.RevokeAgentResponse{}, s.remove(ctx, identity.Agent, request.Name, &event{"cluster.revoke", request.Name, "revoked the agent"})
}

func (s *Service) remove(ctx context.Context, role identity.Role, name string, record *event) error {
	return s.update(ctx, record, func(trust *pb.Trust) error {
		if !revoke(trust, role, name) {
			return unknown(string(role), name, membersOf(trust, role))
		}
		return nil
	})
}

func unknown(kind, name string, members map[string]*pb.Member) error {
	return failure(connect.CodeNotFound, "no %s is named %.80q: %s", kind, name, suggest.Hint(name, slices.Sorted(maps.Keys(members))))
}

// TransferLeadership implements the RPC.
func (s *Service) TransferLeadership(ctx context.Context, request *pb.TransferLeadershipRequest) (*pb.TransferLeadershipResponse, error) {
	trust, err := s.current(ctx)
	if err == nil && request.Name != "" && trust.Controllers[request.Name] == nil {
		err = unknown("controller", request.Name, trust.Controllers)
	}
	if err == nil && request.Name != s.Self.Name {
		err = s.transfer(ctx, request.Name)
	}
	leader, _ := s.Log.Leader()
	return &pb.TransferLeadershipResponse{Leader: leader.Name}, err
}

// Successor names a follower that answers the leader, if there is one. Raft's own choice may be one that has just stopped.
func (s *Service) Successor() string {
	for _, voter := range s.Log.Members() {
		if s.controllerStatus(voter.Name) == "follower" {
			return voter.Name
		}
	}
	return ""
}

// transfer returns once the new leader is known, or has had time to be.
func (s *Service) transfer(ctx context.Context, name string) error {
	if name == "" {
		name = s.Successor()
	}
	if name == "" {
		return failure(connect.CodeFailedPrecondition, "no controller but %q is there to lead: add another first", s.Self.Name)
	}
	if err := s.Log.Transfer(name); err != nil {
		return rpcError(err)
	}
	for range 100 {
		if leader, known := s.Log.Leader(); known && leader.Name != s.Self.Name || ctx.Err() != nil {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	return nil
}
