package metrics

import (
	"fmt"
	"net/http"
)

// Probe answers 200 "ok" while check returns nil, and otherwise 503 with its error.
// Probes need no login, so the error must tell nothing about the cluster.
func Probe(check func() error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
}

// Alive is the probe of a process that still answers.
func Alive() http.Handler { return Probe(func() error { return nil }) }
