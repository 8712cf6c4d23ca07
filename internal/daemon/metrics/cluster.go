package metrics

import (
	"strings"

	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

var (
	minYield      = describe("cluster_min_yield_ratio", "The lowest yield of any VM.")
	avgYield      = describe("cluster_avg_yield_ratio", "The mean yield of the VMs.")
	yieldBound    = describe("cluster_yield_bound_ratio", "A minimum yield that no placement can pass.")
	clusterVMs    = describe("cluster_vms", "VMs in the cluster.")
	starvedVMs    = describe("cluster_starved_vms", "Running VMs with a yield below 0.99.")
	queuedJobs    = describe("cluster_queued_jobs", "Jobs that wait for admission.")
	clusterMode   = describe("cluster_mode", "1 for the mode in force.", "mode")
	clusterPaused = describe("cluster_paused", "1 while migrations are paused.")
	clusterAlerts = describe("cluster_alerts", "Things that need an operator.")
	oneAlert      = describe("alert", "1 for each alert, while it lasts.", "name", "severity", "subject")
	nPlusOne      = describe("cluster_n_plus_one", "1 if the VMs of any one host fit on the rest.")
	standbyHosts  = describe("cluster_standby_hosts", "Hosts that are in standby.")
	budget        = describe("budget_bytes", "The bytes that may be migrated in one window; absent with no limit.")
	budgetLeft    = describe("budget_left_bytes", "What is left of the budget; absent with no limit.")
	underWay      = describe("migrations_active", "Migrations that have not ended.", "phase")

	hostState      = describe("host_state", "Always 1; tells what the operator has decided.", "host", "state")
	hostStale      = describe("host_stale", "1 if the host's report is missing or too old, and it is not in standby.", "host")
	reportAge      = describe("host_report_age_seconds", "The age of the host's latest report.", "host")
	standbyTime    = describe("host_standby_seconds_total", "The time that the host has been switched off in standby.", "host")
	hostCapacity   = describe("host_capacity_cores", "The CPU that guests may use.", "host")
	hostNeed       = describe("host_need_cores", "The sum of the needs of the host's VMs.", "host")
	hostYield      = describe("host_min_yield_ratio", "The lowest yield on the host.", "host")
	hostMemory     = describe("host_memory_bytes", "The memory that guests may use.", "host")
	hostMemoryUsed = describe("host_memory_used_bytes", "The memory that guests hold or have reserved.", "host")
)

// View is one controller's picture of the cluster.
type View interface {
	Overview() *pb.Overview
	Hosts() []*pb.Host
	Alerts() []*pb.Alert
}

// WatchCluster exports the controller's reports' ages and, while it leads, the cluster
// and its hosts. So each figure has one source, and a follower that is cut off adds no false ones.
func (c *Controller) WatchCluster(view func() View, leads func() bool) {
	c.watch(func(s scrape) {
		picture, leading := view(), leads()
		if leading {
			collectOverview(s, picture.Overview())
			collectAlerts(s, picture.Alerts())
		}
		for _, host := range picture.Hosts() {
			if age := host.GetReportAge(); age != nil {
				s.gauge(reportAge, age.AsDuration().Seconds(), host.GetName())
			}
			if leading {
				collectHost(s, host)
			}
		}
	})
}

func collectOverview(s scrape, overview *pb.Overview) {
	if overview.GetHosts() > overview.GetStaleHosts()+overview.GetStandbyHosts() {
		s.gauge(minYield, overview.GetMinYield())
		s.gauge(avgYield, overview.GetAvgYield())
		s.gauge(yieldBound, overview.GetBound())
	}
	s.gauge(clusterVMs, float64(overview.GetVms()))
	s.gauge(starvedVMs, float64(overview.GetStarvedVms()))
	s.gauge(standbyHosts, float64(overview.GetStandbyHosts()))
	s.gauge(queuedJobs, float64(overview.GetQueuedJobs()))
	s.flag(clusterPaused, overview.GetPaused())
	if redundancy := overview.GetRedundancy(); redundancy != nil {
		s.flag(nPlusOne, redundancy.GetHolds())
	}
	if left := overview.GetBudgetLeft(); left >= 0 {
		s.gauge(budget, float64(overview.GetSettings().GetBudget()))
		s.gauge(budgetLeft, float64(left))
	}
	for _, mode := range enum.Modes() {
		s.flag(clusterMode, mode == overview.GetSettings().GetMode(), enumLabel(mode.String(), "MODE_"))
	}
	inPhase := map[pb.Phase]float64{}
	for _, migration := range overview.GetMigrations() {
		inPhase[migration.GetPhase()]++
	}
	for _, phase := range enum.ActivePhases() {
		s.gauge(underWay, inPhase[phase], enumLabel(phase.String(), "PHASE_"))
	}
}

func collectAlerts(s scrape, alerts []*pb.Alert) {
	s.gauge(clusterAlerts, float64(len(alerts)))
	for _, alert := range alerts {
		s.gauge(oneAlert, 1, alert.Name, alert.Severity, alert.Subject)
	}
}

func collectHost(s scrape, host *pb.Host) {
	name := host.GetName()
	s.gauge(hostState, 1, name, enumLabel(host.GetState().String(), "HOST_STATE_"))
	s.flag(hostStale, host.GetStale() && host.GetState() != pb.HostState_HOST_STATE_STANDBY, name)
	s.counter(standbyTime, uint64(host.GetStandby().GetTotal().GetSeconds()), name)
	if host.GetStale() {
		return
	}
	s.gauge(hostCapacity, host.GetLoad().GetCpu(), name)
	s.gauge(hostNeed, host.GetNeed(), name)
	s.gauge(hostYield, host.GetMinYield(), name)
	s.gauge(hostMemory, float64(host.GetMemory()), name)
	s.gauge(hostMemoryUsed, float64(host.GetMemoryUsed()), name)
}

func enumLabel(name, prefix string) string { return strings.ToLower(strings.TrimPrefix(name, prefix)) }
