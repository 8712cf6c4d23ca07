package metrics

import (
	"crypto/x509"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/gossip"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// cluster is one agent and one controller, with something in every field that is exported.
type cluster struct {
	agent      *Agent
	controller *Controller
	report     *pb.Report
	overview   *pb.Overview
	hosts      []*pb.Host
	follows    bool
}

func (c *cluster) Overview() *pb.Overview { return c.overview }
func (c *cluster) Hosts() []*pb.Host      { return c.hosts }

func (*cluster) Alerts() []*pb.Alert { return []*pb.Alert{alert.HostDown.About("h2", "down")} }

func newCluster() *cluster {
	c := &cluster{
		agent: NewAgent("h1", "1.0"), controller: NewController("c1", "1.0"),
		report: &pb.Report{Host: "h1", Vms: []*pb.VMReport{
			{Uuid: "u1", Name: "web", State: pb.VMState_VM_STATE_RUNNING, Need: 2, Allocation: 1.5, Yield: 0.75, Cap: 150, MemoryDemand: 1 << 20, Balloon: &pb.Balloon{Size: 2 << 20}},
			{Uuid: "u2", Name: "db", State: pb.VMState_VM_STATE_INCOMING},
		}},
		overview: &pb.Overview{
			Hosts: 2, StaleHosts: 1, MinYield: 0.75, Redundancy: &pb.Redundancy{Holds: true},
			Settings: &pb.Settings{Mode: pb.Mode_MODE_CAPS.Enum()}, Migrations: []*pb.Migration{{Phase: pb.Phase_PHASE_ROLLING_BACK}},
		},
		hosts: []*pb.Host{{Name: "h1", Need: 2, ReportAge: durationpb.New(3 * time.Second)}, {Name: "h2", Stale: true, State: pb.HostState_HOST_STATE_UP}},
	}
	c.agent.WatchReport(func() *pb.Report { return c.report })
	c.controller.WatchCluster(func() View { return c }, func() bool { return !c.follows })
	c.controller.WatchRaft(func() map[string]string {
		return map[string]string{
			"state": "Leader", "last_contact": "0", "term": "7", "num_peers": "2",
			"commit_index": "9", "applied_index": "9", "last_snapshot_index": "0",
		}
	}, func() bool { return true })
	c.controller.WatchMembers(func() []string { return []string{"h2"} }, func() []string { return nil }, func() bool { return !c.follows })
	credentials := &pki.Credentials{Peer: pki.Peer{Expires: time.Unix(100, 0)}, Authority: &x509.Certificate{NotAfter: time.Unix(200, 0)}}
	for _, node := range []*Node{c.agent.Node, c.controller.Node} {
		node.WatchCredentials(func() *pki.Credentials { return credentials })
		node.WatchGossip(func() gossip.Stats { return gossip.Stats{Members: 5, Dropped: 2} })
	}
	return c
}

func (c *cluster) gatherer() prometheus.Gatherer { return prometheus.Gatherers{c.agent, c.controller} }

func serve(handler http.Handler) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	return response
}

// expect checks that a scrape has each text, or lacks it if it starts with "no ".
func (c *cluster) expect(t *testing.T, texts ...string) {
	t.Helper()
	scraped := serve(Handler(c.agent, c.controller)).Body.String()
	for _, text := range texts {
		if sought, unwanted := strings.CutPrefix(text, "no "); strings.Contains(scraped, sought) == unwanted {
			t.Errorf("want %s", text)
		}
	}
}

func TestNamesPassTheLinter(t *testing.T) {
	problems, err := testutil.GatherAndLint(newCluster().gatherer())
	if err != nil || len(problems) > 0 {
		t.Errorf("problems %v, error %v", problems, err)
	}
}

// promtool cannot tell that a rule names a metric that does not exist.
func TestAlertRulesNameRealMetrics(t *testing.T) {
	rules, err := os.ReadFile("../../../packaging/prometheus/alerts.yml")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range regexp.MustCompile(prefix+`\w+`).FindAllString(string(rules), -1) {
		newCluster().expect(t, "\n"+name+"{")
	}
}

func TestValues(t *testing.T) {
	c := newCluster()
	c.agent.OnCap(time.Second, errors.New("refused"))
	c.controller.OnRound(&pb.Round{Took: durationpb.New(250 * time.Millisecond)})
	c.controller.OnMigrationEnd(&pb.Migration{Phase: pb.Phase_PHASE_FAILED, Bytes: 10})
	c.controller.OnMigrationEnd(&pb.Migration{Phase: pb.Phase_PHASE_FAILED, Bytes: 20, Cancelled: true})
	c.controller.OnMigrationEnd(&pb.Migration{Phase: pb.Phase_PHASE_DONE, Bytes: 30, Cancelled: true})
	c.expect(t,
		`vcsched_vm_yield_ratio{host="h1",node="h1",uuid="u1",vm="web"} 0.75`,
		`vcsched_vm_cap_cores{host="h1",node="h1",uuid="u1",vm="web"} 1.5`,
		`no vm="db"`,
		`vcsched_alert{name="HostDown",node="c1",severity="critical",subject="h2"} 1`,
		`vcsched_cap_latency_seconds_sum{node="h1",outcome="failed"} 1`,
		`vcsched_round_duration_seconds_sum{node="c1"} 0.25`,
		`vcsched_migrated_bytes_total{node="c1",outcome="failed"} 10`,
		`vcsched_migrated_bytes_total{node="c1",outcome="cancelled"} 20`,
		`vcsched_migrated_bytes_total{node="c1",outcome="done"} 30`,
		`vcsched_migrations_active{node="c1",phase="rolling_back"} 1`,
		`vcsched_cluster_mode{mode="caps",node="c1"} 1`,
		`vcsched_host_stale{host="h2",node="c1"} 1`,
		`no vcsched_host_need_cores{host="h2"`,
		`vcsched_raft_term{node="c1"} 7`,
		`vcsched_gossip_reports_total{node="h1",outcome="dropped"} 2`)
}

func TestWhatHasLeftLeavesNoSeries(t *testing.T) {
	c := newCluster()
	c.expect(t, `vm="web"`, `host="h2"`, "vcsched_budget_bytes")
	c.report.Vms, c.hosts, c.overview.BudgetLeft = nil, c.hosts[:1], -1
	c.expect(t, `no vm="web"`, `no host="h2"`, "no vcsched_budget_bytes")
	c.report = nil
	c.expect(t, "no vcsched_agent_info", `vcsched_node_info{node="h1",role="agent",version="1.0"} 1`)
}

func TestAFollowerExportsOnlyWhatItKnowsItself(t *testing.T) {
	c := newCluster()
	c.follows = true
	c.expect(t, "no vcsched_cluster_", "no vcsched_host_need", `vcsched_host_report_age_seconds{host="h1",node="c1"} 3`)
}

func TestNamesStayLabels(t *testing.T) {
	c := newCluster()
	c.report.Vms[0].Name = "a\"} 1\nb\xff"
	c.expect(t, `vm="a\"} 1\\nb`+"\uFFFD"+`"} 0.75`)
}

func TestProbes(t *testing.T) {
	if response := serve(Alive()); response.Code != http.StatusOK || response.Body.String() != "ok\n" {
		t.Errorf("alive: %d %q", response.Code, response.Body)
	}
	response := serve(Probe(func() error { return errors.New("no leader") }))
	if response.Code != http.StatusServiceUnavailable || response.Body.String() != "no leader\n" {
		t.Errorf("not ready: %d %q", response.Code, response.Body)
	}
}

func TestMemoryAndTheCostOfMovesAreExported(t *testing.T) {
	c := newCluster()
	c.controller.OnMigrationEnd(&pb.Migration{Phase: pb.Phase_PHASE_DONE, CopyTime: durationpb.New(8 * time.Second), Downtime: durationpb.New(time.Second / 4)})
	c.controller.OnMigrationEnd(&pb.Migration{Phase: pb.Phase_PHASE_FAILED})
	c.expect(t, `migration_duration_seconds_sum{node="c1"} 8`, `migration_downtime_seconds_sum{node="c1"} 0.25`, `migration_downtime_seconds_count{node="c1"} 1`,
		`vm_memory_demand_bytes{host="h1",node="h1",uuid="u1",vm="web"} 1.048576e+06`)
	c.report.Vms[0].MemoryDemand = 0
	c.expect(t, "no vm_memory_demand_bytes", "vm_memory_size_bytes")
}

func TestAHostInStandbyIsNotSilent(t *testing.T) {
	c := newCluster()
	c.overview.StaleHosts, c.overview.StandbyHosts = 0, 1
	c.hosts[1].State, c.hosts[1].Standby = pb.HostState_HOST_STATE_STANDBY, &pb.Standby{Total: durationpb.New(time.Hour)}
	c.expect(t, `vcsched_cluster_standby_hosts{node="c1"} 1`, `vcsched_host_stale{host="h2",node="c1"} 0`,
		`vcsched_host_standby_seconds_total{host="h2",node="c1"} 3600`, `no vcsched_host_need_cores{host="h2"`)
}

func TestTheEndsOfCertificatesAreExported(t *testing.T) {
	newCluster().expect(t, `vcsched_certificate_expiry_timestamp_seconds{node="h1"} 100`, `vcsched_ca_expiry_timestamp_seconds{node="c1"} 200`,
		`vcsched_cluster_overdue_renewals{node="c1"} 1`, `vcsched_cluster_losses{node="c1"} 0`)
}
