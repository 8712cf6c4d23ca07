package membership

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/gate"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Service implements vcschedv1connect.MembershipServiceHandler, on the leader.
type Service struct {
	Self    *pki.Credentials
	Log     *consensus.Log
	Reports *Reports
	// Running returns the UUIDs of the VMs that hosts report.
	Running func() []string
	// Probe checks that a node answers at an address.
	Probe  func(ctx context.Context, address string, node identity.Identity) error
	Logger *slog.Logger
}

// Method says who may call a method.
func Method(name string) gate.Method {
	switch name {
	case "Join":
		return gate.Method{Access: gate.Public, Repeatable: true}
	case "Renew":
		return gate.Method{Access: gate.Members, Repeatable: true}
	case "CheckIn":
		return gate.Method{Access: gate.Nodes, Repeatable: true}
	case "EndSession":
		return gate.Method{Access: gate.Controllers, Repeatable: true}
	case "ListNodes", "GetBrowserCertificate":
		return gate.Method{Access: gate.Viewers, Repeatable: true}
	case "ListUsers", "Backup":
		return gate.Method{Access: gate.Administrators, Repeatable: true}
	case "Restore":
		return gate.Method{Access: gate.Administrators, MaxBody: MaxBackup}
	}
	return gate.Method{Access: gate.Administrators}
}

// Run carries changes of the gossip key and of the CA through while this controller leads, until ctx ends.
func (s *Service) Run(ctx context.Context) {
	s.Log.Lead(ctx, func(ctx context.Context, _ uint64) {
		var retiring sync.WaitGroup
		retiring.Go(func() { s.retireAuthorities(ctx) })
		s.rotateKeys(ctx)
		retiring.Wait()
	})
}

// event describes a change, for the cluster's record. One with no kind is not recorded.
type event struct{ kind, subject, message string }

// update commits a change to the trust.
func (s *Service) update(ctx context.Context, record *event, change func(*pb.Trust) error) error {
	err := s.Log.Update(ctx, func(edit *consensus.Edit) error {
		if err := revise(edit.State, change); err != nil || record.kind == "" {
			return err
		}
		actor := identity.FromContext(ctx).Name
		if actor == "" {
			actor = "vcsched"
		}
		edit.Record(actor, record.kind, record.subject, record.message)
		return nil
	})
	return rpcError(err)
}

// current returns a trust that misses no acknowledged change.
func (s *Service) current(ctx context.Context) (*pb.Trust, error) {
	err := s.Log.Verify(ctx)
	return s.Log.State().GetTrust(), rpcError(err)
}

// self returns the caller's own record.
func self(ctx context.Context, trust *pb.Trust) (*pb.Member, error) {
	who := identity.FromContext(ctx)
	member := membersOf(trust, who.Role)[who.Name]
	if member == nil || pki.IDOf(member.PublicKey) != gate.CallerKey(ctx) {
		return nil, failure(connect.CodePermissionDenied, "%s %q is not a member of the cluster", who.Role, who.Name)
	}
	return member, nil
}

// Renew implements the RPC. It changes nothing in the log.
func (s *Service) Renew(ctx context.Context, _ *pb.RenewRequest) (*pb.RenewResponse, error) {
	trust, err := s.current(ctx)
	if err != nil {
		return nil, err
	}
	member, err := self(ctx, trust)
	if err != nil {
		return nil, err
	}
	authority, err := authorityOf(trust)
	if err != nil {
		return nil, err
	}
	certificate, err := certify(authority, s.Self.Cluster, member)
	return &pb.RenewResponse{Certificate: certificate, AuthorityCertificate: authority.Certificate.Raw}, err
}

func failure(code connect.Code, format string, args ...any) error {
	return connect.NewError(code, fmt.Errorf(format, args...))
}

func rpcError(err error) error {
	if _, coded := errors.AsType[*connect.Error](err); coded || err == nil {
		return err
	}
	switch {
	case errors.Is(err, consensus.ErrNotLeader):
		return connect.NewError(connect.CodeUnavailable, err)
	case errors.Is(err, consensus.ErrUncertain):
		return connect.NewError(connect.CodeAborted, err)
	}
	return connect.NewError(connect.CodeFailedPrecondition, err)
}
