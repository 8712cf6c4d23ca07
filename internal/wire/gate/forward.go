package gate

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/wire/mtls"
)

const (
	// electionPatience is how long a request waits for a leader.
	electionPatience = 6 * time.Second
	leaderPoll       = 25 * time.Millisecond
	// handoverGrace lets a leader that has just stepped down finish its answer.
	handoverGrace = 500 * time.Millisecond
)

// Leadership is what forwarding needs of the Raft log.
type Leadership interface {
	IsLeader() bool
	Leader() (consensus.Member, bool)
}

// Forwarder has the leader answer requests, in their callers' names.
type Forwarder struct {
	Self   string
	Log    Leadership
	Client func(leader consensus.Member) *http.Client
	// WhyLeaderless, if set, is asked once a request has waited for a leader in vain.
	WhyLeaderless func(context.Context) error
}

// errDeclined means that the request has had no effect, and can go to the next leader.
var errDeclined = errors.New("no controller leads: fewer than a majority of them are up, or they cannot reach one another")

func (f *Forwarder) wrap(local http.Handler, repeatable bool) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if exceeded, ok := errors.AsType[*http.MaxBytesError](err); ok {
			refuse(w, r, http.StatusRequestEntityTooLarge, tooLarge(exceeded.Limit))
			return
		} else if err != nil {
			refuse(w, r, http.StatusBadRequest, err)
			return
		}
		for deadline := time.Now().Add(electionPatience); ; time.Sleep(leaderPoll) {
			answer, err := f.attempt(local, r, body)
			switch {
			case err == nil:
				answer.replay(w)
			case callerOf(r.Context()).forwarded:
				w.WriteHeader(http.StatusMisdirectedRequest)
			case !repeatable && !errors.Is(err, errDeclined):
				refuse(w, r, http.StatusBadGateway, fmt.Errorf("the leader was lost (%w), and the change may or may not have been made", err))
			case time.Now().After(deadline) || r.Context().Err() != nil:
				refuse(w, r, http.StatusServiceUnavailable, f.explained(r.Context(), err))
			default:
				continue
			}
			return
		}
	})
}

func (f *Forwarder) explained(ctx context.Context, err error) error {
	if f.WhyLeaderless == nil || !errors.Is(err, errDeclined) {
		return err
	}
	return cmp.Or(f.WhyLeaderless(ctx), err)
}

func (f *Forwarder) attempt(local http.Handler, r *http.Request, body []byte) (*recording, error) {
	if f.Log.IsLeader() {
		return serveLocally(local, r, body)
	}
	leader, known := f.Log.Leader()
	if !known || leader.Name == f.Self || callerOf(r.Context()).forwarded {
		return nil, errDeclined
	}
	return f.send(leader, r, body)
}

type declinedKey struct{}

func serveLocally(local http.Handler, r *http.Request, body []byte) (*recording, error) {
	var declined bool
	r = r.WithContext(context.WithValue(r.Context(), declinedKey{}, &declined))
	r.Body = io.NopCloser(bytes.NewReader(body))
	answer := newRecording()
	local.ServeHTTP(answer, r)
	if declined {
		return nil, errDeclined
	}
	return answer, nil
}

// noteDeclined tells serveLocally of a handler that did nothing, because leadership had moved.
func noteDeclined(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		response, err := next(ctx, request)
		if declined, ok := ctx.Value(declinedKey{}).(*bool); ok {
			*declined = errors.Is(err, consensus.ErrNotLeader)
		}
		return response, err
	}
}

func (f *Forwarder) send(leader consensus.Member, r *http.Request, body []byte) (*recording, error) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	go f.cancelWhenDeposed(ctx, leader, cancel)
	var connected atomic.Bool
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }}
	request, err := http.NewRequestWithContext(httptrace.WithClientTrace(ctx, trace), r.Method, mtls.BaseURL+r.URL.Path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	for _, name := range rpcHeaders {
		if values := r.Header[name]; values != nil {
			request.Header[name] = values
		}
	}
	request.Header.Set(callerHeader, callerOf(r.Context()).claim())
	response, err := f.Client(leader).Do(request)
	if err != nil && !connected.Load() {
		return nil, fmt.Errorf("%w (%w)", errDeclined, err)
	} else if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusMisdirectedRequest {
		return nil, errDeclined
	}
	return record(response)
}

var rpcHeaders = []string{
	"Content-Type", "Content-Encoding", "Accept-Encoding", "Connect-Protocol-Version", "Connect-Timeout-Ms",
	"Grpc-Encoding", "Grpc-Accept-Encoding", "Grpc-Timeout",
}

// cancelWhenDeposed gives up on a leader that has frozen or been cut off.
func (f *Forwarder) cancelWhenDeposed(ctx context.Context, leader consensus.Member, cancel func()) {
	for seen := time.Now(); time.Since(seen) < handoverGrace; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(handoverGrace / 5):
		}
		if current, _ := f.Log.Leader(); current == leader {
			seen = time.Now()
		}
	}
	cancel()
}
