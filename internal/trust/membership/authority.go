package membership

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// The CA is replaced in two steps. First the new one issues, and both vouch, while each node
// that runs gets a new certificate for its old key. Then the former is retired. A member that
// was away follows the succession to the new CA, and controllers know it by its key.

func authorityOf(trust *pb.Trust) (*pki.Authority, error) {
	return pki.ParseAuthority(trust.GetAuthority())
}

// authority returns the CA that issues certificates now.
func (s *Service) authority() (*pki.Authority, error) { return authorityOf(s.Log.State().GetTrust()) }

// tellOfAuthorities adds to what hosts hear the replacements of the CA, if there were any.
func tellOfAuthorities(hosts *pb.HostTrust, trust *pb.Trust) {
	formers := trust.GetFormerAuthorities()
	current, _ := pem.Decode(trust.GetAuthority())
	if len(formers) == 0 || current == nil {
		return
	}
	hosts.Authorities = [][]byte{current.Bytes}
	if trust.Retiring {
		hosts.Authorities = append(hosts.Authorities, formers[len(formers)-1].Certificate)
	}
	for _, former := range formers {
		hosts.Successions = append(hosts.Successions, former.Succession)
	}
}

// FormerIssuers returns the retired CAs, for a peer that is a member by its name, its role and its key.
func FormerIssuers(trust *pb.Trust, peer pki.Peer) (issuers []*x509.Certificate) {
	member := membersOf(trust, peer.Role)[peer.Name]
	// A retired key could have signed a higher role or a later end for a member's own key.
	if member == nil || pki.IDOf(member.PublicKey) != peer.Key || member.Role != string(peer.Role) ||
		member.Expires != nil && peer.Expires.After(member.Expires.AsTime()) {
		return nil
	}
	for _, former := range trust.FormerAuthorities {
		if certificate, err := x509.ParseCertificate(former.Certificate); err == nil {
			issuers = append(issuers, certificate)
		}
	}
	return issuers
}

// issue returns a member's certificate once it is known to work. An operator's CA may have expired, or be barred from these names or uses.
func issue(authority *pki.Authority, cluster string, member *pb.Member, key pki.Key) (*pki.Credentials, error) {
	certificate, err := certify(authority, cluster, &pb.Member{Name: member.Name, Role: member.Role, Address: member.Address, PublicKey: key.PublicDER()})
	var credentials *pki.Credentials
	if err == nil {
		credentials, err = pki.NewCredentials(key, certificate, authority.Certificate)
	}
	if err == nil {
		_, err = credentials.Verify(credentials.Certificate, time.Now())
	}
	if err != nil {
		return nil, fmt.Errorf("the CA cannot certify %s %q: %w", member.Role, member.Name, err)
	}
	return credentials, nil
}

// ReplaceAuthority implements the RPC.
func (s *Service) ReplaceAuthority(ctx context.Context, request *pb.ReplaceAuthorityRequest) (_ *pb.ReplaceAuthorityResponse, err error) {
	next := pki.NewAuthority(s.Self.Cluster, time.Now())
	if len(request.Authority) > 0 {
		if next, err = pki.ParseAuthority(request.Authority); err != nil {
			return nil, connect.NewError(connect.CodeInvalidArgument, err)
		}
	}
	// Such a node could not follow, and would be taken for dead once it had missed the next gossip key.
	if unlike := s.nodesWhere(func(node *pb.Standing) bool { return node.GetProtocol() != mtls.Protocol }); len(unlike) > 0 {
		return nil, failure(connect.CodeFailedPrecondition, "another release of vcsched runs on %s: finish the upgrade first", listed(unlike))
	}
	response := &pb.ReplaceAuthorityResponse{Expires: timestamppb.New(next.Certificate.NotAfter)}
	return response, s.update(ctx, &event{"cluster.ca", "", "began to replace the CA, and revoked every join token"}, func(trust *pb.Trust) error {
		former, err := authorityOf(trust)
		switch {
		case err != nil:
			return err
		case trust.Retiring:
			return failure(connect.CodeFailedPrecondition, "the CA is being replaced already: wait until 'vcsched cluster list' no longer says so")
		case former.Certificate.Equal(next.Certificate):
			return failure(connect.CodeInvalidArgument, "that is the cluster's CA already")
		}
		for _, member := range append(byName(trust.Controllers), &pb.Member{Name: "any", Role: string(identity.Agent)}) {
			if _, err := issue(next, s.Self.Cluster, member, pki.NewKey()); err != nil {
				return connect.NewError(connect.CodeInvalidArgument, err)
			}
		}
		succession, err := former.Succession(next.Certificate)
		if err != nil {
			return err
		}
		formers := slices.Concat(trust.FormerAuthorities, []*pb.FormerAuthority{{Certificate: former.Certificate.Raw, Succession: succession}})
		trust.FormerAuthorities = formers[max(0, len(formers)-pki.MaxSuccessions):]
		// Tokens pin the former CA, and whoever has its key has the gossip key too.
		trust.Authority, trust.Retiring, trust.Invitations = next.PEM(), true, nil
		beginRotation(trust)
		response.SameKey = pki.SameKey(former.Certificate, next.Certificate)
		return nil
	})
}

// retireAuthorities ends each replacement once the nodes that run have their new certificates, until ctx ends.
func (s *Service) retireAuthorities(ctx context.Context) {
	for since := time.Now(); wait.Sleep(ctx, stageAtLeast); {
		if !s.Log.State().GetTrust().GetRetiring() {
			since = time.Now()
			continue
		}
		authority, err := s.authority()
		if err == nil {
			behind := func(node *pb.Standing) bool { return node.GetAuthority() != pki.Fingerprint(authority.Certificate) }
			// Agents would refuse this leader while its own certificate is the old one.
			waits := len(s.nodesWhere(behind)) > 0 || behind(s.Reports.lastOf(identity.Controller, s.Self.Name).standing)
			// One node that cannot renew must not keep a leaked key alive.
			if waits && time.Since(since) < stageForSlow {
				continue
			}
			err = s.update(ctx, &event{"cluster.ca", "", "the CA is replaced, and the former one vouches for nothing"}, func(trust *pb.Trust) error {
				trust.Retiring = false
				return nil
			})
		}
		if err == nil {
			since = time.Now()
		} else if ctx.Err() == nil {
			s.Logger.Warn("cannot retire the former CA", "error", err)
		}
	}
}

// GetBrowserCertificate implements the RPC.
func (s *Service) GetBrowserCertificate(ctx context.Context, _ *pb.GetBrowserCertificateRequest) (*pb.GetBrowserCertificateResponse, error) {
	trust, err := s.current(ctx)
	if err != nil {
		return nil, err
	}
	authority, err := authorityOf(trust)
	if err != nil {
		return nil, err
	}
	certificate, err := authority.ForBrowsers(Addresses(ForHosts(trust)))
	return &pb.GetBrowserCertificateResponse{Certificate: string(certificate)}, err
}
