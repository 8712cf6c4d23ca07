package gossip

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	leaveTimeout = time.Second
	// flushTimeout lets a last report fail on the direct path, and still go through a peer.
	flushTimeout = 3 * time.Second
)

// Config describes one node.
type Config struct {
	// Name is unique in the cluster.
	Name string
	// Cluster labels every packet. Those of another cluster are dropped.
	Cluster string
	// Keys are of 16, 24 or 32 bytes. The first encrypts, and any decrypts.
	Keys [][]byte
	// Bind is the IP and port for both TCP and UDP. Port 0 picks one. The default is 127.0.0.1:0.
	Bind string
	// Advertise is the HOST or HOST:PORT at which others reach this node. The
	// default is Bind, which then cannot be a wildcard.
	Advertise string
	// Seeds are HOST:PORT addresses of other members. They need not be up yet.
	Seeds []string
	// OnReport makes the node a controller. It may keep the report, which spent
	// delay in queues and relays. It is called from many goroutines.
	OnReport func(report []byte, delay time.Duration)
	// ProbeInterval sets the pace of failure detection and rejoining. The default is a second.
	ProbeInterval time.Duration
	// Blocked, if set, cuts what this node sends to an address, to test partitions.
	Blocked func(address string) bool
	Logger  *slog.Logger
}

// Node is one member of the cluster. Its methods are safe for concurrent use.
type Node struct {
	config    Config
	list      *memberlist.Memberlist
	transport *transport
	roster    *roster
	outbox    *outbox
	links     links
	routes    routes
	counters  counters
	keyring   *memberlist.Keyring
	keyChange sync.Mutex
	started   chan struct{}
	cancel    context.CancelFunc
	rejoining sync.WaitGroup
	closing   sync.Once
}

// Start listens, and keeps trying to join the cluster until Close.
func Start(config Config) (*Node, error) {
	if config.Name == "" || len(config.Name) > maxName {
		return nil, fmt.Errorf("gossip: the node's name must have 1 to %d bytes", maxName)
	}
	if len(config.Keys) == 0 {
		return nil, errNoKey
	}
	keyring, err := memberlist.NewKeyring(config.Keys, config.Keys[0])
	if err != nil {
		return nil, fmt.Errorf("gossip: %w", err)
	}
	config.Bind = cmp.Or(config.Bind, "127.0.0.1:0")
	config.ProbeInterval = cmp.Or(config.ProbeInterval, time.Second)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))

	ctx, cancel := context.WithCancel(context.Background())
	n := &Node{config: config, keyring: keyring, cancel: cancel, started: make(chan struct{})}
	n.roster = newRoster(config.Name, config.Logger)
	n.outbox = newOutbox(n.send)
	logger := log.New(newLogWriter(config.Logger), "", 0)
	if n.transport, err = listen(ctx, config, &n.counters, n.serveLink, logger); err != nil {
		cancel()
		return nil, fmt.Errorf("gossip: %w", err)
	}
	if n.list, err = memberlist.Create(n.listConfig(logger)); err != nil {
		cancel()
		return nil, errors.Join(fmt.Errorf("gossip: %w", err), n.transport.Shutdown())
	}
	close(n.started)
	n.rejoining.Go(func() { n.stayJoined(ctx) })
	return n, nil
}

func (n *Node) listConfig(logger *log.Logger) *memberlist.Config {
	c := memberlist.DefaultLANConfig()
	c.Name, c.Label, c.Keyring = n.config.Name, n.config.Cluster, n.keyring
	c.Transport, c.Logger = n.transport, logger
	c.BindPort = int(n.transport.advertised.Port())
	c.Delegate, c.Events, c.Conflict = delegate{n}, n.roster, n.roster
	// LZW costs more CPU than all the rest of a report's journey.
	c.EnableCompression = false
	// A host may come back at another address.
	c.DeadNodeReclaimTime = time.Nanosecond
	pace := n.config.ProbeInterval
	c.ProbeInterval, c.ProbeTimeout, c.GossipInterval = pace, pace/2, pace/5
	c.PushPullInterval, c.GossipToTheDeadTime = 30*pace, 30*pace
	return c
}

// Address is where other members reach this one.
func (n *Node) Address() string { return n.transport.advertised.String() }

// Members lists the members that are not known to have failed, this one included, by name.
func (n *Node) Members() []Member { return n.roster.members() }

// Join contacts members now, and succeeds if any of them answers.
func (n *Node) Join(addresses ...string) error {
	if reached, err := n.list.Join(addresses); reached == 0 && err != nil {
		return fmt.Errorf("gossip: %w", err)
	}
	return nil
}

var errNoKey = errors.New("gossip: an encryption key is required")

// SetKeys replaces the keyring. To rotate without loss, take every node through
// {old, new}, then {new, old}, then {new}.
func (n *Node) SetKeys(keys [][]byte) error {
	if len(keys) == 0 {
		return errNoKey
	}
	var err error
	for _, key := range keys {
		if err = memberlist.ValidateKey(key); err != nil {
			return fmt.Errorf("gossip: %w", err)
		}
	}
	n.keyChange.Lock()
	defer n.keyChange.Unlock()
	for _, key := range keys {
		err = errors.Join(err, n.keyring.AddKey(key))
	}
	err = errors.Join(err, n.keyring.UseKey(keys[0]))
	for _, old := range slices.Backward(slices.Clone(n.keyring.GetKeys())) {
		if !slices.ContainsFunc(keys, func(key []byte) bool { return bytes.Equal(key, old) }) {
			err = errors.Join(err, n.keyring.RemoveKey(old))
		}
	}
	return err
}

// keys copies the keyring, which memberlist changes in place.
func (n *Node) keys() [][]byte {
	n.keyChange.Lock()
	defer n.keyChange.Unlock()
	return slices.Clone(n.keyring.GetKeys())
}

// Leave sends the reports that wait, tells the others that this node is going, and closes it, all within seconds.
func (n *Node) Leave() error { return n.stop(true) }

// Close stops the node without a word, as a crash would.
func (n *Node) Close() error { return n.stop(false) }

func (n *Node) stop(announce bool) (err error) {
	n.closing.Do(func() {
		if announce {
			n.outbox.flush(flushTimeout)
		}
		n.cancel()
		n.rejoining.Wait()
		n.outbox.close()
		if announce {
			// Unheard, the departure is found like a failure.
			_ = n.list.Leave(leaveTimeout)
		}
		err = n.list.Shutdown()
	})
	return err
}

// delegate is the part of Node that memberlist calls.
type delegate struct{ node *Node }

func (d delegate) NodeMeta(int) []byte           { return encodeMeta(d.node.config.OnReport != nil) }
func (d delegate) NotifyMsg(message []byte)      { d.node.receive(message) }
func (delegate) GetBroadcasts(_, _ int) [][]byte { return nil }
func (delegate) LocalState(bool) []byte          { return nil }
func (delegate) MergeRemoteState([]byte, bool)   {}
