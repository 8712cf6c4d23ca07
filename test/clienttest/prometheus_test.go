//go:build tools

package clienttest

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/internal/alert"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const packaging = "../../packaging/"

func TestAlertRules(t *testing.T) {
	output(t, exec.Command("promtool", "test", "rules", packaging+"prometheus/alerts_test.yml"))
	tests := readFile(t, packaging+"prometheus/alerts_test.yml")
	for _, rule := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(readFile(t, packaging+"prometheus/alerts.yml"), -1) {
		own := slices.ContainsFunc(alert.Kinds(), func(kind alert.Kind) bool { return "Vcsched"+kind.Name == rule[1] })
		if !own && (!strings.Contains(tests, "alertname: "+rule[1]+"\n") || !strings.Contains(readFile(t, "../../docs/monitoring.md"), rule[1])) {
			t.Errorf("%s has no test, or is not in the manual", rule[1])
		}
	}
}

// Each alert begins at minute 10, loses one scrape as the lead passes from c1 to c2 at minute 50, and ends at minute 60.
func TestEveryAlertFiresItsRule(t *testing.T) {
	tests := "tests:\n"
	for _, kind := range alert.Kinds() {
		series := fmt.Sprintf(`vcsched_alert{name=%q,severity=%q,subject="x",node=`, kind.Name, kind.Severity)
		tests += fmt.Sprintf("- interval: 15s\n  input_series:\n  - {series: '%s\"c1\"}', values: _x40 1x159 stale}\n"+
			"  - {series: '%[1]s\"c2\"}', values: _x201 1x38 stale}\n  promql_expr_test:\n", series)
		for minute, firing := range map[int]int{9: 0, 49: 1, 50: 1, 51: 1, 62: 0} {
			tests += fmt.Sprintf("  - {eval_time: %dm, expr: 'count(ALERTS{alertname=\"Vcsched%s\",severity=%q,alertstate=\"firing\"}) or vector(0)', exp_samples: [{labels: '{}', value: %d}]}\n",
				minute, kind.Name, kind.Severity, firing)
		}
	}
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "alerts.yml"), []byte(readFile(t, packaging+"prometheus/alerts.yml")), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "tests.yml"), []byte("rule_files: [alerts.yml]\n"+tests), 0o600))
	output(t, exec.Command("promtool", "test", "rules", filepath.Join(dir, "tests.yml")))
}

func TestPrometheusScrapesDev(t *testing.T) {
	dev, program := startDev(t)
	prometheus := startPrometheus(t, dev, program)

	t.Run("the metrics pass the linter", func(t *testing.T) {
		lint := exec.Command("promtool", "check", "metrics")
		lint.Stdin = strings.NewReader(output(t, exec.Command("curl", "-fsS", "--noproxy", "*", dev+"/metrics")))
		output(t, lint)
	})

	t.Run("every node is scraped over TLS, and is ready", func(t *testing.T) {
		eventually(t, func() error { return hasData(prometheus, `sum(up{job="vcsched"}) == 7`) })
		for _, route := range []string{"c1/healthz", "c2/readyz", "host1/healthz", "host2/readyz"} {
			output(t, exec.Command("curl", "-fsS", "--noproxy", "*", dev+"/nodes/"+route))
		}
	})

	t.Run("every query of Grafana's has data", func(t *testing.T) {
		var dashboard struct {
			Panels []struct{ Targets []struct{ Expr string } }
		}
		must(t, json.Unmarshal([]byte(readFile(t, packaging+"grafana/vcsched.json")), &dashboard))
		queries := 0
		for _, job := range []string{"dev", "vcsched"} {
			// A window of an hour also shows the caps of the first seconds.
			variables := strings.NewReplacer("$job", job, "$host", ".*", "$__rate_interval", "1h")
			for _, panel := range dashboard.Panels {
				for _, target := range panel.Targets {
					eventually(t, func() error { return hasData(prometheus, variables.Replace(target.Expr)) })
					queries++
				}
			}
		}
		if queries == 0 {
			t.Error("the dashboard has no queries")
		}
	})

	t.Run("a VM that moves leaves no series behind", func(t *testing.T) {
		eventually(t, func() error {
			return hasData(prometheus, `sum(vcsched_migrations_total{job="dev",outcome="done"}) > 0`)
		})
		eventually(t, func() error { return hasData(prometheus, `count(vcsched_vm_need_cores{job="dev"}) == 20`) })
	})
}

// startPrometheus runs the shipped configuration on dev's nodes, with one more job, "dev", for its plain listener.
func startPrometheus(t *testing.T, dev, program string) (address string) {
	dir := t.TempDir()
	output(t, exec.Command(program, "user", "add", "prometheus", "--lifetime", "87600h", "--out", filepath.Join(dir, "vcsched.pem"), "--addr", dev))
	api := vcschedv1connect.NewClusterServiceClient(http.DefaultClient, dev)
	overview, err := api.GetOverview(t.Context(), &pb.GetOverviewRequest{})
	must(t, err)
	hosts, err := api.ListHosts(t.Context(), &pb.ListHostsRequest{})
	must(t, err)
	var controllers, agents []string
	for _, controller := range overview.Overview.Controllers {
		controllers = append(controllers, controller.Address)
	}
	for _, host := range hosts.Hosts {
		agents = append(agents, host.Address)
	}
	config := regexp.MustCompile(`targets: .*`).ReplaceAllStringFunc(readFile(t, packaging+"prometheus/prometheus.yml"), func(example string) string {
		targets := agents
		if strings.Contains(example, ":7470") {
			targets = controllers
		}
		list, _ := json.Marshal(targets)
		return "targets: " + string(list)
	})
	config = strings.Replace(config, "15s", "2s", 1) +
		fmt.Sprintf("  - {job_name: dev, static_configs: [{targets: [%q]}]}\n", strings.TrimPrefix(dev, "http://"))
	for name, text := range map[string]string{"prometheus.yml": config, "alerts.yml": readFile(t, packaging+"prometheus/alerts.yml")} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}

	return startServer(t, dir, "prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data")
}

// startServer runs one of Prometheus's programs on loopback, until the test ends.
func startServer(t *testing.T, dir, program string, args ...string) (address string) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	address = free.Addr().String()
	must(t, free.Close())
	server := exec.Command(program, append(args, "--web.listen-address="+address, "--log.level=error")...)
	server.Dir, server.Stderr = dir, t.Output()
	must(t, server.Start())
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	return address
}

// hasData succeeds if the query gives at least one number.
func hasData(prometheus, query string) error {
	response, err := http.PostForm("http://"+prometheus+"/api/v1/query", url.Values{"query": {query}})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	type series struct{ Value [2]any }
	var answer struct {
		Error string
		Data  struct{ Result []series }
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return err
	}
	if !slices.ContainsFunc(answer.Data.Result, func(s series) bool { return s.Value[1] != "NaN" }) {
		return fmt.Errorf("no data for %s %s", query, answer.Error)
	}
	return nil
}

func readFile(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}
