// Package migrate is one host's part in live migrations.
//
// A migration has two ends, the source's and the target's, and they decide nothing between
// themselves: the controller hears both, and moves the migration from phase to phase.
// An end goes through three stages.
//
//   - It carries the guest, at most once. The target checks the move, holds the memory and
//     says that it is ready. The source then connects, and both toolstacks get the stream.
//   - It closes: it clears away what provably never ran, and records that it will do no more.
//   - It settles: it tells what it holds, and resumes or destroys a stranded copy (one that
//     the source has left suspended) as the log has decided.
//
// Two copies never run, because of the gate: the target's copy is released only once that is
// on disk, and a stranded copy is resumed only once the target has said that it never was.
package migrate

import (
	"context"
	"log/slog"
	"net"
	"sync"

	"github.com/vcsched/vcsched/agent/internal/balloon"
	"github.com/vcsched/vcsched/agent/internal/boot"
	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/agent/internal/mirror"
	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Config is all that migrations see of their agent.
type Config struct {
	Host     *guests.Host
	Journal  *journal.Journal
	Problems *trouble.Register
	Share    Share
	Boot     *boot.Keeper
	Balloon  *balloon.Keeper
	Mirrors  *mirror.Keeper
	Logger   *slog.Logger
	// DialStream connects to the Accept of another host, and makes sure that it is that host's.
	DialStream func(ctx context.Context, host, address string) (net.Conn, error)
	// ReportSoon says that there is news. It must not block.
	ReportSoon func()
}

// Share knows a guest's need and its operator's values, which travel with it.
type Share interface {
	Export(uuid string) *pb.Carried
	Import(uuid string, carried *pb.Carried) error
}

// Ends are this host's ends of migrations. They are safe for concurrent use.
type Ends struct {
	config  Config
	running sync.Map // *end by migration id
}

// New returns a host's ends, of which none runs yet.
func New(config Config) *Ends { return &Ends{config: config} }

// Run works on a migration that the journal has a record of, until no directive names it
// or ctx ends. There must be one call at a time for each id.
func (all *Ends) Run(ctx context.Context, id uint64) {
	e := all.newEnd(id, all.config.Journal.Read().Migrations[id])
	all.running.Store(id, e)
	defer all.running.Delete(id)
	e.run(ctx)
}

// Status is this host's account of a migration. It is blank unless Run is at work on it.
func (all *Ends) Status(id uint64, record journal.Migration) *pb.MigrationStatus {
	if e := all.find(id); e != nil {
		return e.status(record)
	}
	return &pb.MigrationStatus{Id: id}
}

func (all *Ends) find(id uint64) *end {
	found, _ := all.running.Load(id)
	e, _ := found.(*end)
	return e
}
