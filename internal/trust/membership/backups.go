package membership

import (
	"bytes"
	"context"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// MaxBackup is the largest backup that a running cluster takes.
const MaxBackup = 256 * units.MiB

// Backup implements the RPC.
func (s *Service) Backup(ctx context.Context, _ *pb.BackupRequest) (*pb.BackupResponse, error) {
	if _, err := s.current(ctx); err != nil {
		return nil, err
	}
	var backup bytes.Buffer
	err := s.Log.Backup(&backup)
	s.Logger.Info("gave out a backup", "to", identity.FromContext(ctx).Name)
	return &pb.BackupResponse{Backup: backup.Bytes()}, err
}

// Restore implements the RPC.
func (s *Service) Restore(ctx context.Context, request *pb.RestoreRequest) (*pb.RestoreResponse, error) {
	backup, err := consensus.ReadBackup(bytes.NewReader(request.Backup))
	if err != nil {
		return nil, rpcError(err)
	}
	response, err := s.Log.Restore(ctx, backup, consensus.RestoreOptions{Actor: identity.FromContext(ctx).Name, Running: s.Running, DryRun: request.DryRun})
	return response, rpcError(err)
}

// AcceptLoss implements the RPC.
func (s *Service) AcceptLoss(ctx context.Context, _ *pb.AcceptLossRequest) (*pb.AcceptLossResponse, error) {
	response := &pb.AcceptLossResponse{}
	return response, rpcError(s.Log.Update(ctx, func(edit *consensus.Edit) error {
		response.Alerts = edit.AcceptLosses(identity.FromContext(ctx).Name)
		return nil
	}))
}
