// Package consensus keeps the cluster's decisions in a Raft log.
//
// The leader edits a private copy of the state, and the difference is committed
// as one entry. An entry applies only to the revision it was made from, so a
// decision never lands on a state that its maker did not see.
//
// The revision counts the entries applied. A term is one controller's spell as leader. The
// cluster's clock travels in the entries, so it never runs backwards, whatever the hosts'
// clocks do. A committed state is never changed: an edit shares its records, and clones
// each one that it changes.
//
// On disk, the seal records what the controller has acknowledged, and a log or a snapshot that
// falls short of it is refused. A controller that starts from a copy of its files abstains from
// elections until it has caught up. A mark is a point in the cluster's history, by which a node
// can show that the controllers have gone back in time all the same.
package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

var (
	// ErrNotLeader means that nothing was done, because this controller does not lead.
	ErrNotLeader = errors.New("this controller is not the leader")
	// ErrUncertain means that a change may or may not be committed.
	ErrUncertain = errors.New("the change may or may not have been committed")

	errNoCommit = errors.New("most controllers have not stored it in time; see whether their disks are full")
)

const commitTimeout = 30 * time.Second

// Config describes one member of the Raft group.
type Config struct {
	Name      string
	Storage   *Storage
	Transport raft.Transport
	Logger    *slog.Logger
	// ElectionTimeout is the silence after which a follower stands. Zero is 500 ms.
	ElectionTimeout time.Duration
	// SnapshotEvery is the number of entries between snapshots. Zero is 1024.
	SnapshotEvery uint64
}

// Log is one controller's replica.
type Log struct {
	raft    *raft.Raft
	storage *Storage
	replica *replica
	// writing holds a token while an edit is made and committed.
	writing     chan struct{}
	leadership  atomic.Pointer[leadership]
	leaderMoved signal
	unreachable sync.Map
	// marked is the state at this controller's mark, if that is known.
	marked   atomic.Pointer[pb.State]
	stop     context.CancelFunc
	watching sync.WaitGroup
}

// Open starts a replica on its storage, which stays the caller's to close.
func Open(config Config) (*Log, error) {
	log := &Log{storage: config.Storage, replica: newReplica(), writing: make(chan struct{}, 1)}
	leading := make(chan bool, 16)
	options := raftOptions(config)
	options.NotifyCh = leading
	log.marked.Store(config.Storage.replayToMark())
	transport := config.Transport
	abstainer := &abstainer{Transport: transport, name: config.Name, seal: config.Storage.seal, incoming: make(chan raft.RPC)}
	copied := log.Abstains()
	if copied {
		transport = abstainer
	}
	var err error
	log.raft, err = raft.NewRaft(options, log.replica, config.Storage.logs, config.Storage.seal, config.Storage.snapshots, transport)
	if err != nil {
		return nil, fmt.Errorf("open the Raft log: %w", cmp.Or(log.Err(), err))
	}
	var ctx context.Context
	ctx, log.stop = context.WithCancel(context.Background())
	log.watching.Go(func() { log.watchLeadership(ctx, leading) })
	log.watching.Go(func() { log.watchPeers(ctx) })
	log.watching.Go(func() { log.keepMark(ctx) })
	if copied {
		abstainer.log.Store(log)
		log.watching.Go(func() { abstainer.screen(ctx) })
	}
	return log, nil
}

func raftOptions(config Config) *raft.Config {
	options := raft.DefaultConfig()
	options.LocalID = raft.ServerID(config.Name)
	options.Logger = raftLogger(config.Logger)
	options.ElectionTimeout = cmp.Or(config.ElectionTimeout, 500*time.Millisecond)
	options.HeartbeatTimeout = options.ElectionTimeout
	options.LeaderLeaseTimeout = options.ElectionTimeout
	options.CommitTimeout = options.ElectionTimeout / 5
	options.SnapshotThreshold = cmp.Or(config.SnapshotEvery, 1024)
	options.TrailingLogs = options.SnapshotThreshold
	options.SnapshotInterval = 20 * options.ElectionTimeout
	return options
}

// Close stops the replica.
func (l *Log) Close() error {
	err := l.raft.Shutdown().Error()
	l.stop()
	l.watching.Wait()
	return err
}

// State returns the last state applied here. It must not be changed.
func (l *Log) State() *pb.State { return l.replica.current.Load().state }

// Now reads the cluster's clock: the time of the last change, and the time that
// this process has seen pass since. It loses time when all controllers are down.
func (l *Log) Now() time.Duration { return l.replica.current.Load().now() }

// Changed returns a channel that is closed at the next change of State or Err.
func (l *Log) Changed() <-chan struct{} { return l.replica.changed.next() }

// Err is set once the log holds something that this release cannot read.
// The replica then applies nothing more.
func (l *Log) Err() error { return l.replica.current.Load().err }

// Stats returns Raft's own figures.
func (l *Log) Stats() map[string]string { return l.raft.Stats() }

// Update commits what decide does to the state, if anything. Updates run one at a time.
func (l *Log) Update(ctx context.Context, decide func(*Edit) error) error {
	timeout := time.NewTimer(commitTimeout)
	defer timeout.Stop()
	select {
	case l.writing <- struct{}{}:
	case <-timeout.C:
		return fmt.Errorf("an earlier change is still waiting: %w", errNoCommit)
	case <-ctx.Done():
		return ctx.Err()
	}
	var entry []byte
	defer func() {
		if entry == nil {
			<-l.writing
		}
	}()
	entry, err := l.decide(decide)
	if entry == nil {
		return err
	}
	// The next edit must see this one's outcome, even if the caller has stopped waiting.
	committed := make(chan error, 1)
	go func() {
		defer func() { <-l.writing }()
		committed <- l.commit(entry)
	}()
	timeout.Reset(commitTimeout)
	select {
	case err := <-committed:
		return err
	case <-timeout.C:
		return fmt.Errorf("%w: %w", ErrUncertain, errNoCommit)
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrUncertain, ctx.Err())
	}
}

// decide returns the entry to commit, or nil if there is none.
func (l *Log) decide(decide func(*Edit) error) ([]byte, error) {
	base := l.replica.current.Load()
	if base.err != nil {
		return nil, base.err
	}
	if !l.IsLeader() {
		return nil, ErrNotLeader
	}
	edit := newEdit(base.state, base.now())
	if err := decide(edit); err != nil {
		return nil, err
	}
	change := edit.change()
	if change == nil {
		return nil, nil
	}
	if epoch := l.leadership.Load().epoch; MarkOf(base.state).Epoch != epoch {
		change.Put.History = withEpoch(edit.State, epoch)
	}
	entry, err := proto.Marshal(change)
	if err != nil {
		return nil, fmt.Errorf("encode the change: %w", err)
	}
	return entry, nil
}

func (l *Log) commit(entry []byte) error {
	future := l.raft.Apply(entry, 0)
	if err := future.Error(); errors.Is(err, raft.ErrNotLeader) || errors.Is(err, raft.ErrLeadershipTransferInProgress) {
		return ErrNotLeader
	} else if err != nil {
		return fmt.Errorf("%w: %w", ErrUncertain, err)
	}
	err, _ := future.Response().(error)
	return err
}
