package gate

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/trust/pki/pkitest"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

var root = identity.Identity{Name: "root", Role: identity.Administrator}

// fakeLog is controller c1's idea of who leads.
type fakeLog struct{ leader atomic.Value }

func (l *fakeLog) IsLeader() bool { return l.leader.Load() == "c1" }
func (l *fakeLog) Leader() (consensus.Member, bool) {
	name, _ := l.leader.Load().(string)
	return consensus.Member{Name: name}, name != ""
}

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

type fakeAPI struct {
	vcschedv1connect.UnimplementedClusterServiceHandler
	pause func() error
}

func (a fakeAPI) Pause(context.Context, *pb.PauseRequest) (*pb.PauseResponse, error) {
	return &pb.PauseResponse{}, a.pause()
}

type noLogouts struct{}

func (noLogouts) Ended(pki.Session) bool                         { return false }
func (noLogouts) End(context.Context, string, pki.Session) error { return nil }

func newGate(t testing.TB, api fakeAPI, repeatable bool, forwarder *Forwarder) *Gate {
	return New(mtls.NewEndpoint(pkitest.New("ours").Issue(t, identity.Controller, "c1")), Service{
		Descriptor: pb.File_vcsched_v1_api_proto.Services().ByName("ClusterService"),
		Handler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return vcschedv1connect.NewClusterServiceHandler(api, options...)
		},
		Method:    func(string) Method { return Method{Access: Administrators, Repeatable: repeatable} },
		Forwarder: forwarder,
	}.Routes(), noLogouts{})
}

func post(handler http.Handler, path string, body io.Reader, header ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodPost, path, body)
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	answer := httptest.NewRecorder()
	handler.ServeHTTP(answer, request)
	return answer
}

const pause = vcschedv1connect.ClusterServicePauseProcedure

func TestForwardingRepeatsOnlyWhatCannotHaveBeenApplied(t *testing.T) {
	connected := func(r *http.Request) { httptrace.ContextClientTrace(r.Context()).GotConn(httptrace.GotConnInfo{}) }
	refused := func(*http.Request) (*http.Response, error) { return nil, errors.New("connection refused") }
	deposed := func(r *http.Request) (*http.Response, error) {
		connected(r)
		return &http.Response{StatusCode: http.StatusMisdirectedRequest, Body: http.NoBody}, nil
	}
	died := func(r *http.Request) (*http.Response, error) { connected(r); return nil, io.ErrUnexpectedEOF }
	froze := func(r *http.Request) (*http.Response, error) {
		connected(r)
		<-r.Context().Done()
		return nil, r.Context().Err()
	}
	for _, test := range []struct {
		name       string
		oldLeader  transport
		repeatable bool
		next       string
		want       string
		applied    int
	}{
		{"write to a dead leader", refused, false, "c1", "{}", 1},
		{"write to a deposed leader", deposed, false, "c1", "{}", 1},
		{"write to a dying leader", died, false, "c1", "may or may not", 0},
		{"write to a frozen leader", froze, false, "c1", "may or may not", 0},
		{"read from a dying leader", died, true, "c1", "{}", 1},
		{"read from a frozen leader", froze, true, "c1", "{}", 1},
		{"no quorum", refused, false, "", "no controller leads", 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			log, applied := &fakeLog{}, 0
			log.leader.Store("c2")
			time.AfterFunc(time.Second, func() { log.leader.Store(test.next) })
			forwarder := &Forwarder{Self: "c1", Log: log, Client: func(consensus.Member) *http.Client { return &http.Client{Transport: test.oldLeader} }}
			gate := newGate(t, fakeAPI{pause: func() error { applied++; return nil }}, test.repeatable, forwarder)
			if got := post(gate.As(root), pause, strings.NewReader("{}")).Body.String(); !strings.Contains(got, test.want) || applied != test.applied {
				t.Errorf("%s: got %s, and the next leader applied it %d times", test.name, got, applied)
			}
		})
	}
}

func TestLeaderThatDeclinesIsAskedAgainAndOneThatIsUncertainIsNot(t *testing.T) {
	log := &fakeLog{}
	log.leader.Store("c1")
	for first, want := range map[error]int{consensus.ErrNotLeader: 2, consensus.ErrUncertain: 1} {
		calls := 0
		gate := newGate(t, fakeAPI{pause: func() error {
			if calls++; calls == 1 {
				return connect.NewError(connect.CodeUnavailable, first)
			}
			return nil
		}}, false, &Forwarder{Self: "c1", Log: log})
		if answer := post(gate.As(root), pause, strings.NewReader("{}")); calls != want || (answer.Code == http.StatusOK) != (want == 2) {
			t.Errorf("after %v: %d calls, status %d", first, calls, answer.Code)
		}
	}
}

func TestLimits(t *testing.T) {
	log := &fakeLog{}
	log.leader.Store("c1")
	gate := newGate(t, fakeAPI{pause: func() error { return nil }}, false, &Forwarder{Self: "c1", Log: log}).As(root)
	large := "{" + strings.Repeat(" ", DefaultMaxBody) + "}"
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, _ = io.WriteString(zipper, large)
	_ = zipper.Close()
	for name, test := range map[string]struct {
		answer *httptest.ResponseRecorder
		want   string
	}{
		"stated size":   {post(gate, pause, strings.NewReader(large)), "limit of 1MiB"},
		"unstated size": {post(gate, pause, io.MultiReader(strings.NewReader(large))), "limit of 1MiB"},
		"unzipped size": {post(gate, pause, &zipped, "Content-Encoding", "gzip"), "resource_exhausted"},
		"version":       {post(gate, pause, strings.NewReader("{}"), mtls.ProtocolHeader, "7-9"), "upgrade the older"},
		"other site":    {post(gate, pause, strings.NewReader("{}"), "Sec-Fetch-Site", "cross-site"), "cross-origin"},
		"other origin":  {post(gate, pause, strings.NewReader("{}"), "Origin", "https://other.example"), "cross-origin"},
	} {
		if got := test.answer.Body.String(); test.answer.Code < 400 || !strings.Contains(got, test.want) {
			t.Errorf("%s: %d %s", name, test.answer.Code, got)
		}
	}
}

func TestAFloodIsRefusedAndOthersAreNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, fakeAPI{}, false, nil)
		var refused atomic.Int32
		for range 2 * strangerBurst {
			go func() {
				if post(gate, "/logout", nil).Code == http.StatusTooManyRequests {
					refused.Add(1)
				}
			}()
		}
		synctest.Wait()
		if got := post(gate.As(root), "/logout", nil).Code; refused.Load() < strangerBurst*9/10 || got != http.StatusNoContent {
			t.Errorf("%d refused; a member got %d", refused.Load(), got)
		}
		time.Sleep(maxDelay)
	})
}

func TestLoginSetsAGuardedCookie(t *testing.T) {
	ours := pkitest.New("ours")
	gate := New(mtls.NewEndpoint(ours.Issue(t, identity.Controller, "c1")), nil, noLogouts{})
	login := func(token string) *httptest.ResponseRecorder {
		return post(gate, "/login", strings.NewReader("token="+url.QueryEscape(token)), "Content-Type", "application/x-www-form-urlencoded")
	}
	if answer := login("nonsense"); answer.Code != http.StatusUnauthorized || answer.Header().Get("Set-Cookie") != "" {
		t.Errorf("a bad token got %d", answer.Code)
	}
	cookie, err := http.ParseSetCookie(login(ours.Issue(t, identity.Viewer, "v").SessionToken(time.Now().Add(time.Minute))).Header().Get("Set-Cookie"))
	if err != nil || !cookie.Secure || !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.MaxAge > 60 {
		t.Fatalf("cookie %v, %v", cookie, err)
	}
	request, answer := httptest.NewRequest(http.MethodGet, "/whoami", nil), httptest.NewRecorder()
	request.AddCookie(cookie)
	if gate.ServeHTTP(answer, request); answer.Body.String() != `{"name":"v","role":"viewer"}`+"\n" {
		t.Errorf("got %s", answer.Body)
	}
}

func FuzzForwardedCaller(f *testing.F) {
	gate := newGate(f, fakeAPI{}, false, nil)
	f.Add("a&role=administrator", []byte("0123456789;=%\x00\xff\n"))
	f.Fuzz(func(t *testing.T, name string, key []byte) {
		sent := caller{Peer: pki.Peer{Identity: identity.Identity{Name: name, Role: identity.Viewer}, Key: pki.IDOf(key)}}
		if got := gate.forwardedCaller(sent.claim()); got.Peer != sent.Peer || got.refusal != nil {
			t.Errorf("sent %v, got %v", sent, got)
		}
	})
}

func FuzzStranger(f *testing.F) {
	gate := newGate(f, fakeAPI{pause: func() error { panic("a stranger got through") }}, false, nil)
	f.Add("Vcsched-Caller", "role=administrator&name=root", "{}")
	f.Add("Authorization", "Bearer AQID", "{}")
	f.Add("Cookie", cookieName+"=AQID", "{}")
	f.Add(mtls.ProtocolHeader, "1-", "{}")
	f.Fuzz(func(t *testing.T, name, value, body string) {
		gate.strangers.For("192.0.2.1").SetLimit(1e9)
		if answer := post(gate, pause, strings.NewReader(body), name, value); answer.Code == http.StatusOK && !strings.Contains(answer.Header().Get("Content-Type"), "grpc") {
			t.Errorf("got %s", answer.Body)
		}
	})
}

func TestOnlyCheckInsAndRenewalsCrossProtocols(t *testing.T) {
	paths := map[string]bool{pause: false, vcschedv1connect.MembershipServiceCheckInProcedure: true, vcschedv1connect.MembershipServiceRenewProcedure: true}
	for path, crosses := range paths {
		route := Route{Pattern: "POST " + path, Access: Public, Handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})}
		gate := New(mtls.NewEndpoint(pkitest.New("ours").Issue(t, identity.Controller, "c1")), []Route{route}, nil)
		// A release that sees another protocol in an answer throws the answer away.
		answer := post(gate, path, strings.NewReader("{}"), mtls.ProtocolHeader, "1-1")
		if (answer.Code == http.StatusOK) != crosses || (answer.Header().Get(mtls.ProtocolHeader) == "") != crosses {
			t.Errorf("%s: status %d, with %v", path, answer.Code, answer.Header())
		}
	}
}
