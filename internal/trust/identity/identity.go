// Package identity says who is calling, and carries that through a context.
//
// An Identity is a name and a Role, as a certificate states them. Nodes and people have roles
// apart. The gate puts the caller in each request's context, and handlers trust what they find.
package identity

import "context"

// Role is what a caller is trusted to do.
type Role string

// The roles of nodes, then those of people by rising power.
const (
	Controller    Role = "controller"
	Agent         Role = "agent"
	Viewer        Role = "viewer"
	Submitter     Role = "submitter"
	Administrator Role = "administrator"
)

// Identity is an authenticated caller. An agent's name is its host's.
type Identity struct {
	Name string
	Role Role
}

type contextKey struct{}

// NewContext returns a context that carries the caller.
func NewContext(ctx context.Context, caller Identity) context.Context {
	return context.WithValue(ctx, contextKey{}, caller)
}

// FromContext returns the caller, or the zero Identity, which has no rights.
func FromContext(ctx context.Context) Identity {
	caller, _ := ctx.Value(contextKey{}).(Identity)
	return caller
}
