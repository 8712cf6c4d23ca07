package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

func (s server) MigrateVM(ctx context.Context, request *pb.MigrateVMRequest) (*pb.MigrateVMResponse, error) {
	response := &pb.MigrateVMResponse{}
	return answer(response, s.command(ctx, &response.Warnings, onHost(request.Target, func(e *edit.Editor, target *picture.Host) error {
		p := e.Picture()
		vm, err := p.FindVM(request.Vm)
		if err != nil {
			return err
		}
		moves := model.Around(p, model.Committed, vm.UUID).GroupMoves(vm, target.Name, reason.Asked.With(e.Actor))
		committed, err := migration.Commit(e, p, migration.Request{Moves: moves, Requested: true, IgnoreBudget: request.IgnoreBudget})
		if err != nil {
			return err
		}
		for _, move := range moves {
			hosts.SendElsewhere(e, move)
		}
		response.Migration, response.Companions = committed[0], committed[1:]
		return nil
	})))
}

func (s server) ApplyAdvice(ctx context.Context, request *pb.ApplyAdviceRequest) (*pb.ApplyAdviceResponse, error) {
	response := &pb.ApplyAdviceResponse{}
	return answer(response, s.write(ctx, func(e *edit.Editor) (err error) {
		var round *pb.Round
		if leader := s.Leader(); leader != nil {
			round = leader.Advice(request.AdviceId)
		}
		if round == nil {
			return refusal.Conflict("the advice %.20q is stale or unknown; 'vcsched advice' shows the present one", request.AdviceId)
		}
		p := e.Picture()
		response.Migrations, err = migration.Commit(e, p, migration.Request{Moves: round.Moves, Requested: true})
		if err == nil {
			err = checkStillPays(p, round)
		}
		if err != nil {
			return refusal.Conflict("the advice is stale: %w", cmp.Or(errors.Unwrap(err), err))
		}
		return nil
	}))
}

// checkStillPays refuses advice that would now bring under half of its gain.
func checkStillPays(p *picture.Picture, round *pb.Round) error {
	m := model.Settled(p)
	if round.Surge {
		m = m.AtFreshNeeds()
	}
	before, err := sched.Evaluate(m.Problem)
	if err != nil {
		return err
	}
	after, err := sched.Evaluate(m.After(round.Moves).Problem)
	if err != nil {
		return err
	}
	// Advice that obeys a rule may promise a loss.
	const noise = 0.01
	promised := round.MinYieldAfter - round.MinYieldBefore
	if after.MinYield-before.MinYield < min(promised/2, promised-noise) {
		return fmt.Errorf("needs have changed, and it would now take the minimum yield from %.2f to %.2f", before.MinYield, after.MinYield)
	}
	return nil
}

func (s server) ListMigrations(ctx context.Context, _ *pb.ListMigrationsRequest) (*pb.ListMigrationsResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	all := append(v.History(), v.Migrations(v.Active)...)
	slices.SortFunc(all, func(a, b *pb.Migration) int { return cmp.Compare(a.Id, b.Id) })
	return &pb.ListMigrationsResponse{Migrations: all}, nil
}

func (s server) CancelMigration(ctx context.Context, request *pb.CancelMigrationRequest) (*pb.CancelMigrationResponse, error) {
	response := &pb.CancelMigrationResponse{}
	return answer(response, s.command(ctx, &response.Warnings, func(e *edit.Editor) error {
		return migration.Cancel(e, e.Picture(), request.Id)
	}))
}

func (s server) ResolveMigration(ctx context.Context, request *pb.ResolveMigrationRequest) (*pb.ResolveMigrationResponse, error) {
	return answer(&pb.ResolveMigrationResponse{}, s.write(ctx, func(e *edit.Editor) error {
		return migration.Resolve(e, e.Picture(), request.Id, request.ResumeSource)
	}))
}
