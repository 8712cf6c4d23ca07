package membership

import (
	"context"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const maxUsers = 10_000

// ListUsers implements the RPC.
func (s *Service) ListUsers(ctx context.Context, _ *pb.ListUsersRequest) (*pb.ListUsersResponse, error) {
	trust, err := s.current(ctx)
	return &pb.ListUsersResponse{Users: byName(trust.GetUsers())}, err
}

// AddUser implements the RPC.
func (s *Service) AddUser(ctx context.Context, request *pb.AddUserRequest) (*pb.AddUserResponse, error) {
	member := &pb.Member{Name: request.Name, Role: request.Role, PublicKey: request.PublicKey}
	switch {
	case !identity.Role(request.Role).IsPerson():
		return nil, failure(connect.CodeInvalidArgument, "%.40q is not a role: use viewer, submitter or administrator", request.Role)
	case request.Name == "vcsched":
		return nil, failure(connect.CodeInvalidArgument, "the name vcsched stands for the scheduler in events: choose another")
	case request.Lifetime != nil && request.Lifetime.AsDuration() <= 0:
		return nil, failure(connect.CodeInvalidArgument, "the lifetime must be above 0")
	case request.Lifetime != nil:
		member.Expires = expiry(request.Lifetime.AsDuration())
	}
	response := &pb.AddUserResponse{}
	return response, s.update(ctx, &event{"user.add", request.Name, "added as " + request.Role}, func(trust *pb.Trust) error {
		if len(trust.Users) >= maxUsers {
			return failure(connect.CodeResourceExhausted, "the cluster has reached its limit of %d users", maxUsers)
		}
		if err := admit(trust, member); err != nil {
			return err
		}
		authority, err := authorityOf(trust)
		if err != nil {
			return err
		}
		response.Controllers, response.AuthorityCertificate = Addresses(ForHosts(trust)), authority.Certificate.Raw
		response.Certificate, err = certify(authority, s.Self.Cluster, member)
		return err
	})
}

// RemoveUser implements the RPC.
func (s *Service) RemoveUser(ctx context.Context, request *pb.RemoveUserRequest) (*pb.RemoveUserResponse, error) {
	// The answer would be cut off with the connection.
	if who := identity.FromContext(ctx); who.Name == request.Name {
		if _, err := self(ctx, s.Log.State().GetTrust()); err == nil {
			return nil, failure(connect.CodeFailedPrecondition, "you cannot remove yourself: add another administrator, and do it as them")
		}
	}
	return &pb.RemoveUserResponse{}, s.remove(ctx, "user", request.Name, &event{"user.remove", request.Name, "removed"})
}
