package gate

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

const cookieName = "__Host-vcsched"

func (g *Gate) sessionRoutes() []Route {
	return []Route{
		{Pattern: "POST /login", Access: Public, Handler: http.HandlerFunc(g.login), MaxBody: 8 << 10},
		{Pattern: "POST /logout", Access: Public, Handler: http.HandlerFunc(logout)},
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

func (g *Gate) verifySession(token string) (pki.Peer, error) {
	peer, err := g.endpoint.Credentials().VerifySession(token, time.Now())
	if err != nil {
		return pki.Peer{}, err
	}
	if !peer.Role.IsPerson() {
		return pki.Peer{}, errors.New("sessions are for people: make a user with 'vcsched user add'")
	}
	return peer, g.endpoint.Check(peer)
}

func (g *Gate) login(w http.ResponseWriter, r *http.Request) {
	token := strings.TrimSpace(r.PostFormValue("token"))
	peer, err := g.verifySession(token)
	if err != nil {
		refuse(w, r, http.StatusUnauthorized, err)
		return
	}
	setCookie(w, token, max(1, int(time.Until(peer.Expires).Seconds())))
}

func logout(w http.ResponseWriter, _ *http.Request) { setCookie(w, "", -1) }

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
