package gate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	"github.com/vcsched/vcsched/internal/wire/ratelimit"
)

// Requests from one member, or from one address without credentials.
// A caller that passes the rate is slowed, and refused if it would wait longer than maxDelay.
const (
	memberRate, memberBurst     = 500, 2000
	strangerRate, strangerBurst = 50, 500
	maxDelay                    = 100 * time.Millisecond
)

// RevokedHeader marks the refusal of a caller who has been removed, so that a node knows to stop.
const RevokedHeader = "Vcsched-Revoked"

// Gate is the HTTP handler of a node.
type Gate struct {
	endpoint *mtls.Endpoint
	routes   []Route
	handler  http.Handler
	// logouts is nil on agents, which take no sessions: a token that one of them saw could be used at a controller.
	logouts   Logouts
	members   *ratelimit.Buckets[identity.Identity]
	strangers *ratelimit.Buckets[string]
}

// New returns a gate with these routes. A controller gives logouts, and gets the routes of browsers' sessions too.
func New(endpoint *mtls.Endpoint, routes []Route, logouts Logouts) *Gate {
	g := &Gate{
		endpoint: endpoint, routes: routes, logouts: logouts,
		members:   ratelimit.New[identity.Identity](memberRate, memberBurst),
		strangers: ratelimit.New[string](strangerRate, strangerBurst),
	}
	if logouts != nil {
		g.routes = slices.Concat(routes, g.sessionRoutes())
	}
	mux := http.NewServeMux()
	for _, route := range g.routes {
		mux.Handle(route.Pattern, guard(route))
	}
	g.handler = http.NewCrossOriginProtection().Handler(mux)
	return g
}

// Routes lists every route.
func (g *Gate) Routes() []Route { return g.routes }

func (g *Gate) ServeHTTP(w http.ResponseWriter, r *http.Request) { g.serve(w, r, g.authenticate(r)) }

// As returns a handler that takes every request to be from one caller. Whoever serves it vouches for them.
func (g *Gate) As(who identity.Identity) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		g.serve(w, r, caller{Peer: pki.Peer{Identity: who}})
	})
}

func (g *Gate) serve(w http.ResponseWriter, r *http.Request, who caller) {
	mtls.StateProtocol(r, w.Header())
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if !g.pace(r, who) {
		w.Header().Set("Retry-After", "1")
		refuse(w, r, http.StatusTooManyRequests, errors.New("too many requests: try again in a second"))
	} else if err := mtls.CheckProtocol(r, r.Header); err != nil {
		refuse(w, r, http.StatusBadRequest, err)
	} else {
		g.handler.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, who)))
	}
}

func (g *Gate) pace(r *http.Request, who caller) bool {
	bucket := g.members.For(who.Identity)
	if who.Role == "" {
		source, _, _ := net.SplitHostPort(r.RemoteAddr)
		bucket = g.strangers.For(source)
	}
	reservation := bucket.Reserve()
	delay := reservation.Delay()
	if delay > maxDelay {
		reservation.Cancel()
		return false
	}
	time.Sleep(delay)
	return true
}

func guard(route Route) http.Handler {
	limit := cmp.Or(route.MaxBody, DefaultMaxBody)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		who := callerOf(r.Context())
		// A controller can forward in anyone's name, so refusing it an administrator's rights would protect nothing.
		if who.Role == identity.Controller && !slices.Contains(route.Access, identity.Controller) {
			who.Role = identity.Administrator
		}
		public := slices.Contains(route.Access, anyone)
		switch {
		case !public && who.refusal != nil:
			w.Header().Set("WWW-Authenticate", "Bearer")
			if errors.Is(who.refusal, mtls.ErrRevoked) {
				w.Header().Set(RevokedHeader, "true")
			}
			refuse(w, r, http.StatusUnauthorized, who.refusal)
		case !public && !slices.Contains(route.Access, who.Role):
			refuse(w, r, http.StatusForbidden, fmt.Errorf("%s may not do this: it takes the role %s", who.Peer, route.Access[0]))
		case r.ContentLength > limit:
			refuse(w, r, http.StatusRequestEntityTooLarge, tooLarge(limit))
		default:
			r.Body = http.MaxBytesReader(w, r.Body, limit)
			route.Handler.ServeHTTP(w, r.WithContext(identity.NewContext(r.Context(), who.Identity)))
		}
	})
}

func tooLarge(limit int64) error {
	return fmt.Errorf("the request is larger than the limit of %s", units.FormatSize(limit))
}

var (
	rpcErrors = connect.NewErrorWriter()
	rpcCodes  = map[int]connect.Code{
		http.StatusBadRequest:            connect.CodeInvalidArgument,
		http.StatusUnauthorized:          connect.CodeUnauthenticated,
		http.StatusForbidden:             connect.CodePermissionDenied,
		http.StatusRequestEntityTooLarge: connect.CodeResourceExhausted,
		http.StatusTooManyRequests:       connect.CodeResourceExhausted,
		http.StatusServiceUnavailable:    connect.CodeUnavailable,
		http.StatusBadGateway:            connect.CodeAborted,
	}
)

// refuse answers an RPC in its own protocol, and anything else in plain text.
func refuse(w http.ResponseWriter, r *http.Request, status int, err error) {
	if strings.HasPrefix(r.URL.Path, "/vcsched.") {
		_ = rpcErrors.Write(w, r, connect.NewError(rpcCodes[status], err))
		return
	}
	http.Error(w, err.Error(), status)
}
