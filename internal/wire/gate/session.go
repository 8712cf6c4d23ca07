package gate

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

const cookieName = "__Host-vcsched"

// Logouts remembers the sessions whose holders have logged out.
type Logouts interface {
	Ended(pki.Session) bool
	End(ctx context.Context, user string, session pki.Session) error
}

func (g *Gate) sessionRoutes() []Route {
	return []Route{
		{Pattern: "POST /login", Access: Public, Handler: http.HandlerFunc(g.login), MaxBody: 8 << 10},
		{Pattern: "POST /logout", Access: Public, Handler: http.HandlerFunc(g.logout)},
		{Pattern: "GET /whoami", Access: Viewers, Handler: http.HandlerFunc(whoami)},
	}
}

func sessionToken(r *http.Request) string {
	if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		return token
	}
	if cookie, err := r.Cookie(cookieName); err == nil {
		return cookie.Value
	}
	return ""
}

func (g *Gate) verifySession(token string) (pki.Peer, pki.Session, error) {
	session, err := pki.OpenSession(token, time.Now())
	if err != nil {
		return pki.Peer{}, session, err
	}
	peer, err := g.endpoint.Verify([]*x509.Certificate{session.Certificate})
	switch {
	case err != nil:
	case !peer.Role.IsPerson():
		err = errors.New("sessions are for people: make a user with 'vcsched user add'")
	case g.logouts.Ended(session):
		err = errors.New("this link was logged out: run 'vcsched dashboard' for a new one")
	case session.Expires.Before(peer.Expires):
		peer.Expires = session.Expires
	}
	return peer, session, err
}

func (g *Gate) login(w http.ResponseWriter, r *http.Request) {
	token := strings.TrimSpace(r.PostFormValue("token"))
	peer, _, err := g.verifySession(token)
	if err != nil {
		refuse(w, r, http.StatusUnauthorized, err)
		return
	}
	setCookie(w, token, max(1, int(time.Until(peer.Expires).Seconds())))
}

// logout keeps the cookie if it cannot end the link, so that the user sees the failure and can try again.
func (g *Gate) logout(w http.ResponseWriter, r *http.Request) {
	if peer, session, err := g.verifySession(sessionToken(r)); err == nil {
		if err := g.logouts.End(r.Context(), peer.Name, session); err != nil {
			refuse(w, r, http.StatusServiceUnavailable, fmt.Errorf("the link is still valid: %w", err))
			return
		}
	}
	setCookie(w, "", -1)
}

func setCookie(w http.ResponseWriter, token string, seconds int) {
	http.SetCookie(w, &http.Cookie{
		Name: cookieName, Value: token, Path: "/", MaxAge: seconds,
		Secure: true, HttpOnly: true, SameSite: http.SameSiteStrictMode,
	})
	w.WriteHeader(http.StatusNoContent)
}

func whoami(w http.ResponseWriter, r *http.Request) {
	who := identity.FromContext(r.Context())
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(map[string]string{"name": who.Name, "role": string(who.Role)})
}
