// Package metrics shows agents and controllers to Prometheus. Gauges are read from
// the node at each scrape, so whatever has left it leaves no series.
package metrics

import (
	"net/http"
	"runtime"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const (
	prefix         = "vcsched_"
	scrapesAtOnce  = 8
	scrapeDeadline = 20 * time.Second
)

// Node is the metrics of one agent or controller. Every series has its name as the label "node".
type Node struct {
	prometheus.Gatherer
	registerer prometheus.Registerer
}

func newNode(name, role, version string) *Node {
	registry := prometheus.NewRegistry()
	node := &Node{registry, prometheus.WrapRegistererWithPrefix(prefix,
		prometheus.WrapRegistererWith(prometheus.Labels{"node": name}, registry))}
	node.registerer.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	node.watch(func(s scrape) {
		s.gauge(nodeInfo, 1, role, version)
		s.gauge(goroutines, float64(runtime.NumGoroutine()))
	})
	return node
}

var (
	nodeInfo   = describe("node_info", "Always 1, for each agent and controller.", "role", "version")
	goroutines = describe("process_goroutines", "Goroutines in the process.")
)

// Handler serves the metrics of one node, or of all that share a process.
func Handler(nodes ...prometheus.Gatherer) http.Handler {
	return promhttp.HandlerFor(prometheus.Gatherers(nodes), promhttp.HandlerOpts{
		// One bad series must not hide the rest.
		ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: scrapesAtOnce, Timeout: scrapeDeadline,
	})
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, labels, nil)
}

// watch runs collect at every scrape.
func (n *Node) watch(collect func(scrape)) { n.registerer.MustRegister(collector(collect)) }

type collector func(scrape)

func (collector) Describe(chan<- *prometheus.Desc)       {}
func (c collector) Collect(out chan<- prometheus.Metric) { c(out) }

// scrape takes the series of one scrape.
type scrape chan<- prometheus.Metric

func (s scrape) gauge(desc *prometheus.Desc, value float64, labels ...string) {
	s.send(desc, prometheus.GaugeValue, value, labels)
}

func (s scrape) counter(desc *prometheus.Desc, value uint64, labels ...string) {
	s.send(desc, prometheus.CounterValue, float64(value), labels)
}

func (s scrape) flag(desc *prometheus.Desc, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(desc, value, labels...)
}

func (s scrape) send(desc *prometheus.Desc, kind prometheus.ValueType, value float64, labels []string) {
	for i, label := range labels {
		labels[i] = strings.ToValidUTF8(label, "\uFFFD")
	}
	s <- prometheus.MustNewConstMetric(desc, kind, value, labels...)
}

// outcome is the label of something that may fail.
func outcome(failed bool) string {
	if failed {
		return "failed"
	}
	return "done"
}
