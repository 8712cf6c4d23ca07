package membership

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// A token's lifetime.
const (
	DefaultTokenLifetime = 2 * time.Hour
	maxTokenLifetime     = 30 * 24 * time.Hour
)

// Bounds on what the trust holds.
const (
	maxInvitations = 100
	maxAgents      = 20_000
)

func invite(trust *pb.Trust, lifetime time.Duration, controllers bool) (pki.JoinToken, error) {
	if lifetime <= 0 || lifetime > maxTokenLifetime {
		return pki.JoinToken{}, failure(connect.CodeInvalidArgument, "a token's lifetime must be above 0 and at most %s, not %s", units.FormatDuration(maxTokenLifetime), units.FormatDuration(lifetime))
	}
	trust.Invitations = slices.DeleteFunc(trust.Invitations, expired)
	if len(trust.Invitations) >= maxInvitations {
		return pki.JoinToken{}, failure(connect.CodeResourceExhausted, "%d tokens are still valid: use one again, or run 'vcsched cluster token --revoke-all'", maxInvitations)
	}
	authority, err := authorityOf(trust)
	if err != nil {
		return pki.JoinToken{}, err
	}
	token := pki.NewJoinToken(authority.Certificate)
	hash := sha256.Sum256(token.Secret)
	trust.Invitations = append(trust.Invitations, &pb.Invitation{SecretHash: hash[:], Expires: expiry(lifetime), Controllers: controllers})
	return token, nil
}

func expired(invitation *pb.Invitation) bool { return time.Now().After(invitation.Expires.AsTime()) }

func findInvitation(trust *pb.Trust, secret []byte) (*pb.Invitation, error) {
	hash := sha256.Sum256(secret)
	for _, invitation := range trust.GetInvitations() {
		if subtle.ConstantTimeCompare(invitation.SecretHash, hash[:]) == 1 && !expired(invitation) {
			return invitation, nil
		}
	}
	return nil, failure(connect.CodeUnauthenticated, "the join token has expired, was revoked or is mistyped: get a new one with 'vcsched cluster token'")
}

func vacancies(trust *pb.Trust) int { return int(trust.ExpectedControllers) - len(trust.Controllers) }

func noVacancy(trust *pb.Trust) error {
	return failure(connect.CodeFailedPrecondition,
		"the cluster has all %d of its controllers: raise that with 'vcsched cluster expect', or make room with 'vcsched cluster remove'", trust.ExpectedControllers)
}

// CreateToken implements the RPC.
func (s *Service) CreateToken(ctx context.Context, request *pb.CreateTokenRequest) (*pb.CreateTokenResponse, error) {
	lifetime := DefaultTokenLifetime
	if request.Lifetime != nil {
		lifetime = request.Lifetime.AsDuration()
	}
	response := &pb.CreateTokenResponse{Expires: expiry(lifetime)}
	return response, s.update(ctx, &event{"cluster.token", "", "made a join token for " + units.FormatDuration(lifetime)}, func(trust *pb.Trust) error {
		if request.Controllers && vacancies(trust) <= 0 {
			return noVacancy(trust)
		}
		token, err := invite(trust, lifetime, request.Controllers)
		response.Token, response.Address = token.Encode(), trust.Controllers[s.Self.Name].GetAddress()
		return err
	})
}

// RevokeTokens implements the RPC.
func (s *Service) RevokeTokens(ctx context.Context, _ *pb.RevokeTokensRequest) (*pb.RevokeTokensResponse, error) {
	return &pb.RevokeTokensResponse{}, s.update(ctx, &event{"cluster.token", "", "revoked every join token"}, func(trust *pb.Trust) error {
		trust.Invitations = nil
		return nil
	})
}

// Join implements the RPC.
func (s *Service) Join(ctx context.Context, request *pb.JoinRequest) (*pb.JoinResponse, error) {
	// A stranger must not be able to hold up the log.
	if _, err := findInvitation(s.Log.State().GetTrust(), request.Secret); err != nil {
		return nil, err
	}
	var members []*pb.Member
	record := &event{subject: request.Name}
	err := s.update(ctx, record, func(trust *pb.Trust) (err error) {
		members = alreadyAdmitted(trust, request)
		if len(members) > 0 {
			return nil
		}
		if members, err = applicants(trust, request); err != nil {
			return err
		}
		var roles []string
		for _, member := range members {
			roles = append(roles, member.Role)
			if err := admit(trust, member); err != nil {
				return err
			}
		}
		record.kind, record.message = "cluster.join", "joined as "+strings.Join(roles, " and ")
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s.welcome(members)
}

func (s *Service) welcome(members []*pb.Member) (*pb.JoinResponse, error) {
	trust := s.Log.State().GetTrust()
	authority, err := authorityOf(trust)
	if err != nil {
		return nil, err
	}
	response := &pb.JoinResponse{Trust: ForHosts(trust)}
	for _, member := range members {
		certificate, err := certify(authority, s.Self.Cluster, member)
		if err != nil {
			return nil, err
		}
		if member.Role == string(identity.Controller) {
			response.ControllerCertificate, response.Authority = certificate, authority.PEM()
		} else {
			response.AgentCertificate = certificate
		}
	}
	return response, nil
}

// alreadyAdmitted returns what an earlier copy of a request became. Public keys are no
// secret, so the CA's key still goes only to a token that admits controllers.
func alreadyAdmitted(trust *pb.Trust, request *pb.JoinRequest) (members []*pb.Member) {
	invitation, err := findInvitation(trust, request.Secret)
	if err != nil {
		return nil
	}
	if member := trust.Controllers[request.Name]; member != nil && invitation.Controllers && slices.Equal(member.PublicKey, request.ControllerKey) {
		members = append(members, member)
	}
	if member := trust.Agents[request.Name]; member != nil && slices.Equal(member.PublicKey, request.AgentKey) {
		members = append(members, member)
	}
	return members
}

// applicants returns the members that a request may become.
func applicants(trust *pb.Trust, request *pb.JoinRequest) ([]*pb.Member, error) {
	invitation, err := findInvitation(trust, request.Secret)
	if err != nil {
		return nil, err
	}
	var members []*pb.Member
	if len(request.ControllerKey) > 0 && invitation.Controllers && vacancies(trust) > 0 {
		if err := CheckAddress(request.ControllerAddress); err != nil {
			return nil, connect.NewError(connect.CodeInvalidArgument, err)
		}
		members = append(members, &pb.Member{Name: request.Name, Role: string(identity.Controller), PublicKey: request.ControllerKey, Address: request.ControllerAddress})
	}
	switch {
	case len(request.AgentKey) > 0 && len(trust.Agents) >= maxAgents:
		return nil, failure(connect.CodeResourceExhausted, "the cluster has reached its limit of %d agents", maxAgents)
	case len(request.AgentKey) > 0:
		return append(members, &pb.Member{Name: request.Name, Role: string(identity.Agent), PublicKey: request.AgentKey}), nil
	case len(members) > 0:
		return members, nil
	case len(request.ControllerKey) == 0:
		return nil, failure(connect.CodeInvalidArgument, "the request has no key")
	case vacancies(trust) <= 0:
		return nil, noVacancy(trust)
	}
	return nil, failure(connect.CodePermissionDenied, "this token admits only agents: make one with 'vcsched cluster token --controller'")
}
