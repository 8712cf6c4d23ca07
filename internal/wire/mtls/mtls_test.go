package mtls

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/trust/pki/pkitest"
)

// serve runs a port with the protocols that add gives it, until the test ends.
func serve(t testing.TB, endpoint *Endpoint, add func(*Listener) func(context.Context)) string {
	listener, err := endpoint.Listen("127.0.0.1:0", slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	var tasks sync.WaitGroup
	t.Cleanup(tasks.Wait)
	protocol := add(listener)
	tasks.Go(func() { protocol(t.Context()) })
	tasks.Go(func() { listener.Serve(t.Context()) })
	return listener.Addr().String()
}

// greeter tells each stream whose it is, and then echoes.
func greeter(l *Listener) func(context.Context) {
	return l.Streams(func(_ context.Context, host string, conn net.Conn) {
		_, _ = io.WriteString(conn, host)
		_, _ = io.Copy(conn, conn)
	})
}

func openStream(t *testing.T, from *Endpoint, host, address string) (net.Conn, error) {
	conn, err := from.DialStream(t.Context(), host, address)
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { _ = conn.Close() })
	name := from.Credentials().Name
	greeting := make([]byte, len(name))
	if _, err = io.ReadFull(conn, greeting); err == nil && string(greeting) != name {
		t.Errorf("%s was taken for %s", name, greeting)
	}
	return conn, err
}

func TestStreamsRunOnlyBetweenTheNamedAgents(t *testing.T) {
	ours := pkitest.New("ours")
	target, revoked := NewEndpoint(ours.Issue(t, identity.Agent, "h2")), ours.Issue(t, identity.Agent, "h3")
	target.SetRevoked([][]byte{revoked.Key[:]})
	address := serve(t, target, greeter)
	source := NewEndpoint(ours.Issue(t, identity.Agent, "h1"))
	if _, err := openStream(t, source, "h2", address); err != nil {
		t.Fatal(err)
	}
	if _, err := openStream(t, source, "h9", address); err == nil {
		t.Error("a stream for h9 went to h2")
	}
	// The foreigner trusts the target, so that it is the target that refuses.
	foreign := *ours.Issue(t, identity.Agent, "h1")
	other, _ := pkitest.New("ours").Authority.Credentials(foreign.PrivateKey(), pki.Grant{Cluster: "ours", Identity: foreign.Identity, Now: time.Now(), Lifetime: time.Hour})
	foreign.Certificate = other.Certificate
	for name, credentials := range map[string]*pki.Credentials{
		"controller": ours.Issue(t, identity.Controller, "h1"), "administrator": ours.Issue(t, identity.Administrator, "h1"),
		"expired": ours.Lasting(t, identity.Agent, "h1", -time.Minute), "revoked": revoked, "foreign": &foreign,
	} {
		if _, err := openStream(t, NewEndpoint(credentials), "h2", address); err == nil || !strings.Contains(err.Error(), "bad certificate") {
			t.Errorf("%s opened a stream: %v", name, err)
		}
	}
}

func TestOpenConnectionsAreCut(t *testing.T) {
	ours := pkitest.New("ours")
	for name, cut := range map[string]func(source, target *Endpoint){
		"target hears of a revocation": func(source, target *Endpoint) { target.SetRevoked([][]byte{source.Credentials().Key[:]}) },
		"source hears of a revocation": func(source, target *Endpoint) { source.SetRevoked([][]byte{target.Credentials().Key[:]}) },
		"certificate expires": func(_, target *Endpoint) {
			target.mutex.Lock()
			defer target.mutex.Unlock()
			for _, expiry := range target.open {
				expiry.Reset(0)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			source, target := NewEndpoint(ours.Issue(t, identity.Agent, "h1")), NewEndpoint(ours.Issue(t, identity.Agent, "h2"))
			conn, err := openStream(t, source, "h2", serve(t, target, greeter))
			if err != nil {
				t.Fatal(err)
			}
			cut(source, target)
			_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
			if _, err := conn.Read(make([]byte, 1)); err == nil || errors.Is(err, context.DeadlineExceeded) || strings.Contains(err.Error(), "timeout") {
				t.Errorf("the stream lives on: %v", err)
			}
		})
	}
}

func TestRaftIsForControllersAndOutlivesDeadConnections(t *testing.T) {
	ours := pkitest.New("ours")
	start := func(role identity.Role) (endpoint *Endpoint, transport RaftTransport, address raft.ServerAddress) {
		endpoint = NewEndpoint(ours.Issue(t, role, "n"))
		address = raft.ServerAddress(serve(t, endpoint, func(l *Listener) func(context.Context) {
			transport = l.Raft(l.Addr().String())
			return func(ctx context.Context) {
				defer transport.Close()
				for {
					select {
					case rpc := <-transport.Consumer():
						rpc.Respond(&raft.RequestPreVoteResponse{Granted: true}, nil)
					case <-ctx.Done():
						return
					}
				}
			}
		}))
		return endpoint, transport, address
	}
	granted := func(from raft.WithPreVote, to raft.ServerAddress) bool {
		var response raft.RequestPreVoteResponse
		return from.RequestPreVote("n", to, &raft.RequestPreVoteRequest{}, &response) == nil && response.Granted
	}
	voter, _, address := start(identity.Controller)
	_, candidate, _ := start(identity.Controller)
	_, agent, agentAddress := start(identity.Agent)
	if !granted(candidate, address) {
		t.Error("a controller was refused")
	}
	voter.Close()
	if !granted(candidate, address) {
		t.Error("a vote was lost to a closed connection")
	}
	if granted(agent, address) || granted(candidate, agentAddress) {
		t.Error("an agent took part in Raft")
	}
}

func TestClientFindsALiveControllerAndChecksItsProtocol(t *testing.T) {
	ours := pkitest.New("ours")
	answer := func(role identity.Role, versions string) string {
		return serve(t, NewEndpoint(ours.Issue(t, role, "n")), func(l *Listener) func(context.Context) {
			return l.HTTP(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set(ProtocolHeader, versions) }))
		})
	}
	frozen, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer frozen.Close()
	get := func(addresses ...string) error {
		client := NewEndpoint(ours.Issue(t, identity.Viewer, "v")).Client(identity.Identity{Role: identity.Controller}, func() []string { return addresses })
		defer client.CloseIdleConnections()
		response, err := client.Get(BaseURL)
		if err == nil {
			_ = response.Body.Close()
		}
		return err
	}
	agent := answer(identity.Agent, ownProtocol)
	if err := get(frozen.Addr().String(), agent, answer(identity.Controller, ownProtocol)); err != nil {
		t.Error(err)
	}
	for want, addresses := range map[string][]string{
		"upgrade the older": {answer(identity.Controller, "8-9")}, "not the controller": {agent, agent}, "no address": nil,
	} {
		if err := get(addresses...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAdmissionBoundsStrangersAndMembersApart(t *testing.T) {
	a := newAdmission()
	from := func(host byte) net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, host)} }
	var tickets []*ticket
	for {
		ticket, err := a.enter(from(1))
		if err != nil {
			break
		}
		tickets = append(tickets, ticket)
	}
	if len(tickets) != maxStrangersPerSource {
		t.Fatalf("one source got %d connections", len(tickets))
	}
	for _, ticket := range tickets {
		if err := ticket.identify(pki.Peer{}); err != nil {
			t.Fatal(err)
		}
	}
	extra, err := a.enter(from(1))
	if err != nil || extra.identify(pki.Peer{}) == nil {
		t.Fatalf("members count as strangers (%v), or have no limit", err)
	}
	for _, ticket := range append(tickets, extra) {
		ticket.leave()
	}
	if a.strangers != 0 || len(a.counts) != 0 {
		t.Errorf("left behind: %d, %v", a.strangers, a.counts)
	}

	refused := false
	for i := 0; i < 100*strangersBurst && !refused; i++ {
		ticket, err := a.enter(from(2))
		if refused = err != nil; !refused {
			ticket.charge()
			ticket.leave()
		}
	}
	if _, err := a.enter(from(3)); !refused || err != nil {
		t.Errorf("the hasty source was refused: %v; another: %v", refused, err)
	}
}

func TestStreamsOfAnotherProtocolAreRefusedInWords(t *testing.T) {
	ours := pkitest.New("ours")
	address := serve(t, NewEndpoint(ours.Issue(t, identity.Agent, "h2")), func(l *Listener) func(context.Context) {
		return l.Streams(func(context.Context, string, net.Conn) { t.Error("the stream was taken") })
	})
	older := protocol{names: []string{"vcsched-stream/1"}}
	_, dialErr := NewEndpoint(ours.Issue(t, identity.Agent, "h1")).dial(t.Context(), address, older, identity.Identity{Role: identity.Agent})
	for _, err := range []error{dialErr, checkOffer(older.names)} {
		if err == nil || !strings.Contains(err.Error(), "upgrade the older") {
			t.Errorf("got %v", err)
		}
	}
}
