package gate

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/mtls"
)

// callerHeader is how a controller tells the leader whose request it forwards.
const callerHeader = "Vcsched-Caller"

// caller is who sent a request, or why that is not known.
type caller struct {
	pki.Peer
	refusal   error
	forwarded bool
}

type callerKey struct{}

func callerOf(ctx context.Context) caller {
	who, _ := ctx.Value(callerKey{}).(caller)
	return who
}

// CallerKey returns the id of the key that authenticated a request, or zero.
func CallerKey(ctx context.Context) pki.KeyID { return callerOf(ctx).Key }

func (g *Gate) authenticate(r *http.Request) caller {
	peer, err := g.endpoint.Caller(r)
	if claim := r.Header.Get(callerHeader); claim != "" && err == nil {
		if peer.Role != identity.Controller || g.logouts == nil {
			return caller{refusal: errors.New("only controllers forward requests to one another")}
		}
		return g.forwardedCaller(claim)
	}
	if token := sessionToken(r); token != "" && g.logouts != nil && errors.Is(err, mtls.ErrAnonymous) {
		peer, _, err = g.verifySession(token)
	}
	if err != nil {
		return caller{refusal: err}
	}
	return caller{Peer: peer}
}

func (g *Gate) forwardedCaller(claim string) caller {
	values, _ := url.ParseQuery(claim)
	peer := pki.Peer{Identity: identity.Identity{Name: values.Get("name"), Role: identity.Role(values.Get("role"))}}
	copy(peer.Key[:], values.Get("key"))
	// The leader hears of a revocation before the controller that forwards.
	err := g.endpoint.Check(peer)
	if !peer.Role.IsNode() && !peer.Role.IsPerson() {
		err = mtls.ErrAnonymous
	}
	if err != nil {
		return caller{refusal: err, forwarded: true}
	}
	return caller{Peer: peer, forwarded: true}
}

func (c caller) claim() string {
	return fmt.Sprintf("role=%s&name=%s&key=%s", c.Role, url.QueryEscape(c.Name), url.QueryEscape(string(c.Key[:])))
}
