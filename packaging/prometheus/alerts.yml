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
        expr: max by (cluster) (vcsched_cluster_n_plus_one) == 0 or max by (cluster) (max_over_time(vcsched_alert{name="NoSpareHost"}[1m]))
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

      - alert: VcschedCAEnding
        expr: min by (cluster) (vcsched_ca_expiry_timestamp_seconds) - time() < 30 * 86400 or max by (cluster) (max_over_time(vcsched_alert{name="CAEnding"}[1m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The CA ends within 30 days, and every certificate with it. Run vcsched cluster replace-ca."

  # One rule for each of the leader's own alerts. Each looks back a minute, so that a change of
  # leader resolves nothing, and so its "for" is a minute longer than the alert must last.
  - name: vcsched-leader
    rules:
      - alert: VcschedGuestClash
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="GuestClash"}[1m]))
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.subject }} runs twice, or another guest writes its disk. Stop one at once; vcsched alert list names both."

      - alert: VcschedDecisionsLost
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="DecisionsLost"}[1m]))
        labels: {severity: critical}
        annotations:
          summary: "The controllers have gone back in time, so removed users may be back. See vcsched status."

      - alert: VcschedMigrationUnsettled
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="MigrationUnsettled"}[1m]))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The migration of {{ $labels.subject }} cannot be settled, and it may be suspended. See vcsched alert list."

      - alert: VcschedHostDown
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="HostDown"}[1m]))
        labels: {severity: critical}
        annotations:
          summary: "Host {{ $labels.subject }} does not report, or is fenced. If it is off and not fenced, run vcsched host confirm-down."

      - alert: VcschedHostSilent
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="HostSilent"}[1m]))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The agent of {{ $labels.subject }} was stopped or cannot list its guests, so its VMs are frozen. If the host is off, run vcsched host confirm-down."

      - alert: VcschedHostNotFenced
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="HostNotFenced"}[1m]))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Host {{ $labels.subject }} cannot be fenced, so its VMs are not restarted. See vcsched alert list."

      - alert: VcschedRestartFailed
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="RestartFailed"}[1m]))
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.subject }} could not be restarted. See vcsched events."

      - alert: VcschedVMLost
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="VMLost"}[1m]))
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.subject }} went down with its host, and does not run. See vcsched explain."

      - alert: VcschedSecondStart
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="SecondStart"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Another host would start {{ $labels.subject }} a second time at boot. See vcsched alert list."

      - alert: VcschedVMUnrestartable
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="VMUnrestartable"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.subject }} would not be started again if its host failed. See vcsched alert list."

      - alert: VcschedMirrorDegraded
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="MirrorDegraded"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The DRBD resource {{ $labels.subject }} is not in sync. See vcsched alert list."

      - alert: VcschedLibvirtDown
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="LibvirtDown"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "libvirt does not answer on {{ $labels.subject }}. See vcsched alert list."

      - alert: VcschedNewlyMovable
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="NewlyMovable"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Since the upgrade, vcsched could move more guests, and waits to be told whether it may. See vcsched alert list."

      - alert: VcschedLeaderFailing
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="LeaderFailing"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The leader cannot {{ $labels.subject }}. See its log."

      - alert: VcschedControllerDown
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="ControllerDown"}[1m]))
        for: 6m
        labels: {severity: warning}
        annotations:
          summary: "Controller {{ $labels.subject }} does not answer the leader. Start it, or replace it."

      - alert: VcschedAgentUnreachable
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="AgentUnreachable"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Host {{ $labels.subject }} reports, but takes no orders. Check the network from the controllers to its agent."

      - alert: VcschedAgentProblem
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="AgentProblem"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.subject }} reports a problem. See vcsched host show."

      - alert: VcschedPowerFailed
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="PowerFailed"}[1m]))
        labels: {severity: warning}
        annotations:
          summary: "Host {{ $labels.subject }} did not go into standby, or did not wake. See vcsched host show."

      - alert: VcschedDrainStuck
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="DrainStuck"}[1m]))
        for: 6m
        labels: {severity: warning}
        annotations:
          summary: "The drain of {{ $labels.subject }} is stuck. vcsched host show says what holds each VM."

      - alert: VcschedCycleFailed
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="CycleFailed"}[1m]))
        labels: {severity: warning}
        annotations:
          summary: "A cycle ended at {{ $labels.subject }}, which is still draining. See vcsched alert list."

      - alert: VcschedVMShortOfMemory
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="VMShortOfMemory"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.subject }} is shrunk and short of memory. Move or stop a VM on its host."

      - alert: VcschedAlgorithmFailing
        expr: max by (cluster) (max_over_time(vcsched_alert{name="AlgorithmFailing"}[1m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The chosen algorithm fails, so the cluster is not balanced. See vcsched alert list."

      - alert: VcschedRuleBroken
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="RuleBroken"}[1m]))
        for: 6m
        labels: {severity: warning}
        annotations:
          summary: "The rule {{ $labels.subject }} is broken. See vcsched explain."

      - alert: VcschedMixedReleases
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="MixedReleases"}[1m]))
        for: 31m
        labels: {severity: warning}
        annotations:
          summary: "Some nodes run another release than the leader, so no VM is moved or started there. Finish the upgrade."

      - alert: VcschedRenewalOverdue
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="RenewalOverdue"}[1m]))
        for: 11m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.subject }} has not renewed its certificate, and must join again if that expires. See its log."

      - alert: VcschedAccessEnding
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="AccessEnding"}[1m]))
        labels: {severity: warning}
        annotations:
          summary: "The credentials of every administrator end within 30 days. Add one with vcsched user add."

      - alert: VcschedAlertRouteFailing
        expr: max by (cluster, subject) (max_over_time(vcsched_alert{name="AlertRouteFailing"}[1m]))
        for: 6m
        labels: {severity: warning}
        annotations:
          summary: "Alerts do not reach the {{ $labels.subject }}. Run vcsched alert test."
