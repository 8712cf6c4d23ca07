package mtls

import (
	"context"
	"errors"
	"io"
	"net"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
)

const (
	raftPool        = 2
	raftTimeout     = 5 * time.Second
	raftIdleTimeout = 10 * time.Minute
	// maxRaftRequest bounds what a peer sends before it gets an answer. A snapshot is the largest.
	maxRaftRequest = units.GiB
)

// RaftTransport carries Raft between controllers. Embedding keeps pre-vote and Close.
type RaftTransport struct{ *raft.NetworkTransport }

// Raft adds Raft to the port, which peers reach at the advertised address.
func (l *Listener) Raft(advertised string) RaftTransport {
	return RaftTransport{raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:  raftLayer{l.open(protocolRaft), l.endpoint, advertised},
		MaxPool: raftPool,
		Timeout: raftTimeout,
		// Raft itself logs the failures that matter.
		Logger: hclog.NewNullLogger(),
	})}
}

// AppendEntries implements raft.Transport. It turns a follower's failure to write into an
// error. Raft would take it for a mismatch and go back through its log, and a follower
// whose log begins at a snapshot never agrees with it there.
func (t RaftTransport) AppendEntries(id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	err := t.NetworkTransport.AppendEntries(id, target, request, response)
	if err == nil && !response.Success && !response.NoRetryBackoff && response.Term <= request.Term {
		return errors.New("it cannot write its log; its disk may be full")
	}
	return err
}

// RequestVote implements raft.Transport.
func (t RaftTransport) RequestVote(id raft.ServerID, target raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse) error {
	return pastStaleConnections(func() error { return t.NetworkTransport.RequestVote(id, target, request, response) })
}

// RequestPreVote implements raft.WithPreVote.
func (t RaftTransport) RequestPreVote(id raft.ServerID, target raft.ServerAddress, request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse) error {
	return pastStaleConnections(func() error { return t.NetworkTransport.RequestPreVote(id, target, request, response) })
}

// pastStaleConnections repeats a vote that met a pooled connection which had been closed.
// Followers' connections lie idle between elections, and each dead one would cost a whole timeout.
func pastStaleConnections(vote func() error) error {
	err := vote()
	for range raftPool {
		if errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) {
			err = vote()
		}
	}
	return err
}

type raftLayer struct {
	*queue
	endpoint   *Endpoint
	advertised string
}

func (r raftLayer) Addr() net.Addr { return namedAddress(r.advertised) }

func (r raftLayer) Accept() (net.Conn, error) {
	conn, err := r.queue.Accept()
	if err != nil {
		return nil, err
	}
	return &raftConn{Conn: conn}, nil
}

func (r raftLayer) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(r.closed, timeout)
	defer cancel()
	conn, err := r.endpoint.dial(ctx, string(address), protocolRaft, identity.Identity{Role: identity.Controller})
	if err != nil {
		return nil, err
	}
	// Raft waits for its requests when it shuts down, and a frozen peer would hold them up.
	s := socketOf(conn)
	stop := context.AfterFunc(r.closed, func() { _ = s.Close() })
	s.afterClose(func() { stop() })
	return conn, nil
}

// raftConn adds the limits that Raft's server lacks.
type raftConn struct {
	net.Conn
	unanswered int64
}

func (c *raftConn) Read(p []byte) (int, error) {
	if c.unanswered > maxRaftRequest {
		return 0, errors.New("the Raft request is too large")
	}
	_ = c.SetReadDeadline(time.Now().Add(raftIdleTimeout))
	n, err := c.Conn.Read(p)
	c.unanswered += int64(n)
	return n, err
}

func (c *raftConn) Write(p []byte) (int, error) {
	c.unanswered = 0
	_ = c.SetWriteDeadline(time.Now().Add(raftTimeout))
	return c.Conn.Write(p)
}

type namedAddress string

func (a namedAddress) Network() string { return "tcp" }
func (a namedAddress) String() string  { return string(a) }
