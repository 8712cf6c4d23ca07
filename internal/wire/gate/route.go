// Package gate stands between a listener and its handlers. It finds out who calls,
// holds each route to its roles and limits, and forwards to the leader.
//
// A Route has an Access, the roles that may call it. A caller is known by its certificate,
// or in a browser by a session token. A Service gives each RPC method a route. A call that a
// controller has declined had no effect, so the Forwarder may send it to the next leader.
package gate

import (
	"net/http"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
)

// DefaultMaxBody bounds a request's body, unless its route says otherwise.
const DefaultMaxBody = units.MiB

// Access lists the roles that may use a route, the least first. It is never empty.
type Access []identity.Role

const anyone identity.Role = "anyone"

// The kinds of access.
var (
	Public         = Access{anyone}
	Viewers        = Access{identity.Viewer, identity.Submitter, identity.Administrator}
	Submitters     = Access{identity.Submitter, identity.Administrator}
	Administrators = Access{identity.Administrator}
	Controllers    = Access{identity.Controller}
	Nodes          = Access{identity.Controller, identity.Agent}
	Members        = slices.Concat(Nodes, Viewers)
)

// Route is a handler, and who may call it.
type Route struct {
	// Pattern is as for http.ServeMux.
	Pattern string
	Access  Access
	Handler http.Handler
	// MaxBody is DefaultMaxBody if zero.
	MaxBody int64
}

// Method says how one method of an RPC service is served.
type Method struct {
	Access  Access
	MaxBody int64
	// Repeatable methods do no harm when they run twice.
	Repeatable bool
}

// Service is a Connect service.
type Service struct {
	Descriptor protoreflect.ServiceDescriptor
	// Handler calls the service's generated constructor.
	Handler func(...connect.HandlerOption) (string, http.Handler)
	Method  func(name string) Method
	// Forwarder, if set, has every method answered by the leader.
	Forwarder *Forwarder
}

// Routes returns a route for each method.
func (s Service) Routes() []Route {
	var routes []Route
	// The limit must hold after decompression too, and Connect sets that for a whole handler.
	handlers := map[int64]http.Handler{}
	for i := range s.Descriptor.Methods().Len() {
		name := string(s.Descriptor.Methods().Get(i).Name())
		method := s.Method(name)
		limit := max(method.MaxBody, DefaultMaxBody)
		if handlers[limit] == nil {
			_, handlers[limit] = s.Handler(strictCodecs, connect.WithReadMaxBytes(int(limit)), connect.WithCompressMinBytes(64<<10),
				connect.WithInterceptors(connect.UnaryInterceptorFunc(noteDeclined)))
		}
		handler := handlers[limit]
		if s.Forwarder != nil {
			handler = s.Forwarder.wrap(handler, method.Repeatable)
		}
		routes = append(routes, Route{"POST /" + string(s.Descriptor.FullName()) + "/" + name, method.Access, handler, limit})
	}
	return routes
}
