// Package agent runs one host: it measures and shares its CPU, reports what it
// sees, and carries out the migrations and orders that the cluster has committed.
//
// An agent follows the last directive that it accepted, and keeps that on disk with
// a record of each piece of work. It can stop at any instant without harm to a guest.
//
// A directive is everything that the cluster wants of one host, and a report everything
// that the host has to tell. Neither is a difference from the last, so a lost one costs only
// time. Each run of an agent is an incarnation, and a directive is fresh if it names the
// present one: only then has the controller heard from the host since it last started.
//
// This package takes directives, sends reports and joins the parts under internal:
//
//	journal    what must outlive a crash, and the others' only way to hear of a directive
//	inventory  the domains and their configurations, for reports and the fast loop
//	fairshare  the fast loop, which measures needs and sets caps
//	guests     the toolstack with a time limit, and the memory that is spoken for
//	balloon    guests' demand for memory, and the sizes of those that may shrink
//	boot       the files from which dom0 starts guests by itself
//	mirror     DRBD's resources, and which host is primary
//	migrate    this host's end of each migration
//	orders     starting and stopping guests
//	standby    what dom0 serves to others, and shutting it down
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vcsched/vcsched/agent/internal/balloon"
	"github.com/vcsched/vcsched/agent/internal/boot"
	"github.com/vcsched/vcsched/agent/internal/fairshare"
	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/agent/internal/migrate"
	"github.com/vcsched/vcsched/agent/internal/mirror"
	"github.com/vcsched/vcsched/agent/internal/orders"
	"github.com/vcsched/vcsched/agent/internal/standby"
	"github.com/vcsched/vcsched/internal/format/statefile"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// Config describes an agent. Host, ClusterID and Hypervisor are required.
type Config struct {
	Host      string
	ClusterID string
	// Dir holds the agent's state. With none, nothing outlives the agent, which suits only simulated hosts.
	Dir string
	// Store, if set, keeps the records of directives and work in place of a file in Dir.
	Store Store
	// Address and MigrationAddress are where directives and streams reach this agent.
	Address          string
	MigrationAddress string
	Version          string
	Hypervisor       xenctl.Hypervisor

	// Publish sends a report, which it must not change, to the controllers.
	Publish func(*pb.Report)
	// DialStream connects to another agent's AcceptStream, and makes sure that it is that host's.
	DialStream func(ctx context.Context, host, address string) (net.Conn, error)
	// OnTrust hears of the first directive's trust, and of each change.
	OnTrust func(*pb.HostTrust)
	// OnBootChecked is called once, when xendomains can start no guest that the cluster has restarted elsewhere.
	// That is once the cluster has answered, if xendomains has anything to start, or else after a minute, with the images in doubt held.
	OnBootChecked func()

	// ReportInterval is the longest time between reports, 2 s by default.
	ReportInterval time.Duration
	// SamplePeriod is the time between samples of the guests. The default suits the back end.
	SamplePeriod time.Duration
	// Dom0 says that this process runs in the hypervisor's dom0, whose health it then reports.
	Dom0 bool

	// OnCap hears of each change of a guest's cap or weight.
	OnCap func(took time.Duration, err error)
	// CoreScore is what ScoreCore has returned, or 0. The cluster suggests a speed from it.
	CoreScore float64
	// OnReaction hears how long a change in demand took to become a new share.
	OnReaction func(time.Duration)
	// OnAssignment hears how long an assignment took from its commit to being in force.
	OnAssignment func(time.Duration)

	// NewHost says that no guest can be in the middle of a reboot. Otherwise the
	// agent waits for any such guest before it gives away memory.
	NewHost bool

	// WallClock is time.Now by default. No timeout depends on it.
	WallClock func() time.Time
	Logger    *slog.Logger
}

// Store keeps an agent's records.
type Store interface {
	// Load returns what was last saved, or nil if that is nothing or is lost.
	Load() ([]byte, error)
	// Save returns once the records would survive a power cut.
	Save(records []byte) error
	// Problems says what the operator should mend.
	Problems() []string
}

// Agent is the agent of one host.
type Agent struct {
	config    Config
	file      *statefile.File // nil unless the records are in Dir
	journal   *journal.Journal
	problems  *trouble.Register
	host      *guests.Host
	inventory *inventory.Inventory
	share     *sharer
	balloon   *balloon.Keeper
	boot      *boot.Keeper
	mirrors   *mirror.Keeper
	ends      *migrate.Ends
	orders    *orders.Runner
	standby   *standby.Keeper

	directing sync.Mutex
	reportDue wait.Bell
	report    atomic.Pointer[pb.Report]

	// publishing guards when the last report was sent, and whether the agent has said goodbye.
	publishing sync.Mutex
	published  time.Time
	leaving    bool
}

// New returns an agent that has read its state and has locked Dir, until Run returns.
// Trouble with the records does not fail it, and is told in its reports.
func New(config Config) (*Agent, error) {
	if config.Host == "" || config.ClusterID == "" || config.Hypervisor == nil {
		return nil, errors.New("an agent needs a host name, a cluster id and a hypervisor")
	}
	config = config.withDefaults()
	a := &Agent{
		config:    config,
		problems:  trouble.Logged(config.Logger),
		host:      guests.NewHost(config.Host, config.Hypervisor, config.ReportInterval),
		reportDue: wait.NewBell(),
	}
	var err error
	a.inventory, err = inventory.New(inventory.Config{Hypervisor: config.Hypervisor, Problems: a.problems, Period: config.SamplePeriod, Dom0: config.Dom0})
	if err != nil {
		return nil, err
	}
	store, err := a.openStore()
	if err != nil {
		return nil, err
	}
	a.share = &sharer{Loop: fairshare.New(fairshare.Config{
		CPU: config.Hypervisor, Inventory: a.inventory, Dir: config.Dir, Logger: config.Logger,
		OnCap: config.OnCap, OnReaction: config.OnReaction, OnAssignment: config.OnAssignment,
	})}
	a.journal = journal.Open(store, a.problems)
	a.boot = boot.New(boot.Config{
		Host: a.host, Journal: a.journal, Problems: a.problems, Logger: config.Logger, ReportSoon: a.reportSoon,
		OnChecked: config.OnBootChecked, OnEdited: a.inventory.Reread,
	})
	a.balloon = balloon.New(balloon.Config{
		Host: a.host, Journal: a.journal, Problems: a.problems, Inventory: a.inventory, Logger: config.Logger, ReportSoon: a.reportSoon,
	})
	a.mirrors = mirror.New(mirror.Config{Host: a.host, Journal: a.journal, Problems: a.problems, Logger: config.Logger, ReportSoon: a.reportSoon})
	a.ends = migrate.New(migrate.Config{
		Host: a.host, Journal: a.journal, Problems: a.problems, Share: a.share, Boot: a.boot, Balloon: a.balloon, Logger: config.Logger,
		Mirrors: a.mirrors, DialStream: config.DialStream, ReportSoon: a.reportSoon,
	})
	a.orders = orders.New(orders.Config{
		Host: a.host, Journal: a.journal, Problems: a.problems, Balloon: a.balloon, Mirrors: a.mirrors, Logger: config.Logger, ReportSoon: a.reportSoon,
	})
	a.standby = standby.New(standby.Config{Host: a.host, Journal: a.journal, Logger: config.Logger, ReportSoon: a.reportSoon})
	if config.NewHost {
		a.host.Memory.AssumeNoReboots()
	}
	a.journal.Note(func(r *journal.Records) {
		// The clock keeps incarnations rising when the records are lost.
		r.Incarnation = max(r.Incarnation+1, uint64(max(0, config.WallClock().UnixMilli())))
		if r.Directive.GetClusterId() != config.ClusterID || r.Directive.GetHost() != config.Host {
			r.Directive = nil
		}
	})
	if last := a.journal.Read().Directive; last != nil {
		a.share.Assign(last.GetAssignment(), time.Time{})
	}
	a.report.Store(a.blankReport())
	return a, nil
}

func (c Config) withDefaults() Config {
	c.ReportInterval = cmp.Or(c.ReportInterval, 2*time.Second)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.WallClock == nil {
		c.WallClock = time.Now
	}
	if c.OnBootChecked == nil {
		c.OnBootChecked = func() {}
	}
	if c.Publish == nil {
		c.Publish = func(*pb.Report) {}
	}
	if c.DialStream == nil {
		c.DialStream = func(context.Context, string, string) (net.Conn, error) {
			return nil, errors.New("this agent has no way to reach another")
		}
	}
	return c
}

func (a *Agent) openStore() (_ Store, err error) {
	switch {
	case a.config.Store != nil:
		return a.config.Store, nil
	case a.config.Dir == "":
		return noStore{}, nil
	}
	a.file, err = openStateFile(a.config.Dir)
	return a.file, err
}

func (a *Agent) closeStore() {
	if a.file != nil {
		a.file.Close()
	}
}

func openStateFile(dir string) (*statefile.File, error) {
	file, err := statefile.Open(filepath.Join(dir, "agent.state"), journal.Format)
	if errors.Is(err, statefile.ErrBusy) {
		return nil, fmt.Errorf("%w on %s; stop it first", ErrRunning, dir)
	}
	return file, err
}

type noStore struct{}

func (noStore) Load() ([]byte, error) { return nil, nil }
func (noStore) Save([]byte) error     { return nil }
func (noStore) Problems() []string    { return nil }

// Run works until ctx ends. It then cuts its streams, and gives guests back their
// operator's caps, weights and sizes. It may be called once.
func (a *Agent) Run(ctx context.Context) error {
	defer a.closeStore()
	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer cancel()
	tasks.Go(func() { a.inventory.Run(ctx) })
	tasks.Go(func() { a.keepReporting(ctx) })
	tasks.Go(func() {
		// Migrations and orders need the keeper to their end, and it has the last word.
		keeping, stop := context.WithCancel(context.WithoutCancel(ctx))
		defer stop()
		tasks.Go(func() { a.balloon.Run(keeping) })
		a.supervise(ctx)
	})
	tasks.Go(func() { a.boot.Run(ctx) })
	tasks.Go(func() { a.mirrors.Run(ctx) })
	tasks.Go(func() { a.standby.Run(ctx) })
	return a.share.Run(ctx)
}

// AcceptStream takes a migration's stream from a host that the caller has
// authenticated. It closes the connection, and returns once it is done with it.
func (a *Agent) AcceptStream(ctx context.Context, peerHost string, conn net.Conn) {
	a.ends.Accept(ctx, peerHost, conn)
}
