# Alert rules for vcsched. They expect the scrape job to be named "vcsched".
# With several clusters in one Prometheus, give each cluster's targets a "cluster" label.
groups:
  - name: vcsched
    rules:
      - alert: VcschedNodeDown
        expr: up{job="vcsched"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. Check its vcsched service."

      - alert: VcschedNoLeader
        expr: max by (cluster) (vcsched_raft_leader) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No controller leads, so nothing migrates and no job starts. Bring a majority of controllers back."

      - alert: VcschedControllerCutOff
        expr: vcsched_raft_has_leader == 0 and on (cluster) max by (cluster) (vcsched_raft_leader) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Controller {{ $labels.node }} cannot reach the leader. Check its network."

      - alert: VcschedLeaderUnstable
        expr: max by (cluster) (delta(vcsched_raft_term[15m])) > 3
        labels: {severity: warning}
        annotations:
          summary: "Controllers keep holding elections. Check their disks and the network between them."

      - alert: VcschedHostSilent
        expr: max by (cluster, host) (vcsched_host_stale) == 1 unless on (cluster, host) vcsched_host_state{state="down"}
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Host {{ $labels.host }} does not report, so its VMs are frozen. If it is off, run vcsched host confirm-down."

      - alert: VcschedMigrationUnsettled
        expr: max by (cluster) (vcsched_migrations_active{phase="unknown"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A migration cannot be settled, and its VM may be suspended. See vcsched top."

      - alert: VcschedMigrationsFailing
        expr: sum by (cluster) (increase(vcsched_migrations_total{outcome="failed"}[30m])) >= 3
        labels: {severity: warning}
        annotations:
          summary: "Migrations keep failing. See vcsched events."

      - alert: VcschedUnfair
        expr: max by (cluster) (vcsched_cluster_min_yield_ratio / vcsched_cluster_yield_bound_ratio) < 0.75
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The minimum yield is far below its bound. Run vcsched explain to see what holds the moves back."

      - alert: VcschedOverloaded
        expr: max by (cluster) (vcsched_cluster_yield_bound_ratio) < 0.75
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "No placement can give every VM three quarters of its need. Add CPU or stop VMs."

      - alert: VcschedBudgetSpent
        expr: max by (cluster) (vcsched_budget_left_bytes < 0.05 * vcsched_budget_bytes and vcsched_cluster_starved_vms > 0)
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "VMs are starved and the migration budget is spent. Consider raising it."

      - alert: VcschedNoSpareHost
        expr: max by (cluster) (vcsched_cluster_n_plus_one) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "N+1 does not hold: the VMs of some host would not fit on the rest."

      - alert: VcschedRoundsStopped
        expr: increase(vcsched_round_duration_seconds_count[30m]) == 0 and vcsched_raft_leader == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Leader {{ $labels.node }} has run no round for an hour. See its log."

      - alert: VcschedCapsFailing
        expr: increase(vcsched_cap_latency_seconds_count{outcome="failed"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Xen refuses caps on {{ $labels.node }}. Run vcsched doctor there."

      - alert: VcschedAgentProblem
        expr: vcsched_agent_problems > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.node }} reports a problem. See vcsched host show."

      - alert: VcschedRenewalOverdue
        expr: max by (cluster) (vcsched_cluster_overdue_renewals) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A node has not renewed its certificate, and must join again if that expires. vcsched status names it."

      - alert: VcschedCAEnding
        expr: min by (cluster) (vcsched_ca_expiry_timestamp_seconds) - time() < 30 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The CA ends within 30 days, and every certificate with it. Run vcsched cluster replace-ca."

      - alert: VcschedDecisionsLost
        expr: max by (cluster) (vcsched_cluster_losses) > 0
        labels: {severity: critical}
        annotations:
          summary: "The controllers have gone back in time, so removed users may be back. See vcsched status."
