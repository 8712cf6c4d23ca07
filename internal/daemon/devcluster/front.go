package devcluster

import (
	"context"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/net/netutil"

	"github.com/vcsched/vcsched/internal/daemon/metrics"
	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wire/mtls"
)

const maxConnections = 1024

var administrator = identity.Identity{Name: "admin", Role: identity.Administrator}

func (c *Cluster) serve(listener net.Listener) *http.Server {
	mux := http.NewServeMux()
	mux.HandleFunc("/", c.serveController)
	mux.HandleFunc("GET /metrics", c.serveMetrics)
	mux.HandleFunc("GET /nodes/{name}/", c.serveNode)
	server := mtls.NewServer(ownHostOnly(listener.Addr().String(), mux), c.config.Logger)
	// gRPC needs HTTP/2.
	server.Protocols = &http.Protocols{}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	go func() { _ = server.Serve(netutil.LimitListener(listener, maxConnections)) }()
	return server
}

// ownHostOnly keeps out a page whose own name has been made to resolve to loopback.
func ownHostOnly(address string, next http.Handler) http.Handler {
	_, port, _ := net.SplitHostPort(address)
	own := []string{address, "localhost:" + port}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if host := strings.ToLower(r.Host); !slices.Contains(own, host) && !slices.Contains(own, host+":80") {
			http.Error(w, "this is vcsched dev, which answers only as http://"+address, http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// serveController asks the leader or, during an election, a controller that will wait for one.
func (c *Cluster) serveController(w http.ResponseWriter, r *http.Request) {
	var chosen *life[*node.Controller]
	for _, controller := range c.controllers {
		if life := controller.alive(); life != nil && (chosen == nil || life.node.Log().IsLeader()) {
			chosen = life
		}
	}
	if chosen == nil {
		http.Error(w, "every controller is stopped", http.StatusServiceUnavailable)
		return
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(chosen.ctx, cancel)()
	chosen.node.As(administrator).ServeHTTP(w, r.WithContext(ctx))
}

// serveMetrics serves those of every running node at once.
func (c *Cluster) serveMetrics(w http.ResponseWriter, r *http.Request) {
	var nodes []prometheus.Gatherer
	for _, controller := range c.Controllers() {
		nodes = append(nodes, controller.Metrics())
	}
	for host := range c.agents {
		if agent := c.Agent(host); agent != nil {
			nodes = append(nodes, agent.Metrics())
		}
	}
	metrics.Handler(nodes...).ServeHTTP(w, r)
}

func (c *Cluster) serveNode(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	handler := http.NotFoundHandler()
	if agent := c.Agent(name); agent != nil {
		handler = agent.As(administrator)
	}
	for _, controller := range c.Controllers() {
		if controller.Name() == name {
			handler = controller.As(administrator)
		}
	}
	http.StripPrefix("/nodes/"+name, handler).ServeHTTP(w, r)
}
