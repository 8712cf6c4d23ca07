# For `promtool test rules`. Each alert is quiet at first, and then fires.
# TestEveryAlertFiresItsRule makes the tests of the rules for the leader's own alerts.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="vcsched",instance="h1"}', values: 1x9 0x20}
      - {series: 'up{job="other",instance="h2"}', values: 0x30}
    alert_rule_test:
      - {alertname: VcschedNodeDown, eval_time: 12m}
      - alertname: VcschedNodeDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: vcsched, instance: h1}
            exp_annotations: {summary: "h1 cannot be scraped. Check its vcsched service."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_raft_leader{node="c1"}', values: 1x4 0x20}
      - {series: 'vcsched_raft_leader{node="c2"}', values: 0x4 1x4 0x15}
    alert_rule_test:
      - {alertname: VcschedNoLeader, eval_time: 8m}
      - alertname: VcschedNoLeader
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No controller leads, so nothing migrates and no job starts. Bring a majority of controllers back."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_raft_has_leader{node="c2"}', values: 0x30}
      - {series: 'vcsched_raft_leader{node="c1"}', values: 0x9 1x20}
    alert_rule_test:
      - {alertname: VcschedControllerCutOff, eval_time: 9m}
      - alertname: VcschedControllerCutOff
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, node: c2}
            exp_annotations: {summary: "Controller c2 cannot reach the leader. Check its network."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_raft_term{node="c1"}', values: 2x9 3x9 4+1x10}
    alert_rule_test:
      - {alertname: VcschedLeaderUnstable, eval_time: 19m}
      - alertname: VcschedLeaderUnstable
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Controllers keep holding elections. Check their disks and the network between them."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_migrations_total{node="c1",outcome="failed"}', values: 0x9 2x30}
      - {series: 'vcsched_migrations_total{node="c2",outcome="failed"}', values: 0x34 1x5}
      - {series: 'vcsched_migrations_total{node="c1",outcome="done"}', values: 0+1x40}
    alert_rule_test:
      - {alertname: VcschedMigrationsFailing, eval_time: 30m}
      - alertname: VcschedMigrationsFailing
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Migrations keep failing. See vcsched events."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_cluster_min_yield_ratio', values: 0.5x90}
      - {series: 'vcsched_cluster_yield_bound_ratio', values: 0.55x39 1x50}
    alert_rule_test:
      - {alertname: VcschedUnfair, eval_time: 39m}
      - alertname: VcschedUnfair
        eval_time: 71m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The minimum yield is far below its bound. Run vcsched explain to see what holds the moves back."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_cluster_yield_bound_ratio', values: 0.9x39 0.6x50}
    alert_rule_test:
      - {alertname: VcschedOverloaded, eval_time: 39m}
      - alertname: VcschedOverloaded
        eval_time: 71m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "No placement can give every VM three quarters of its need. Add CPU or stop VMs."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_budget_left_bytes', values: 0x140}
      - {series: 'vcsched_budget_bytes', values: 1000x140}
      - {series: 'vcsched_cluster_starved_vms', values: 0x69 3x70}
    alert_rule_test:
      - {alertname: VcschedBudgetSpent, eval_time: 69m}
      - alertname: VcschedBudgetSpent
        eval_time: 131m
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations: {summary: "VMs are starved and the migration budget is spent. Consider raising it."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_cluster_n_plus_one', values: 1x39 0x50}
    alert_rule_test:
      - {alertname: VcschedNoSpareHost, eval_time: 39m}
      - alertname: VcschedNoSpareHost
        eval_time: 71m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "N+1 does not hold: the VMs of some host would not fit on the rest."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_round_duration_seconds_count{node="c1"}', values: 0+1x70 70x70}
      - {series: 'vcsched_raft_leader{node="c1"}', values: 1x140}
      - {series: 'vcsched_round_duration_seconds_count{node="c2"}', values: 0x140}
      - {series: 'vcsched_raft_leader{node="c2"}', values: 0x140}
    alert_rule_test:
      - {alertname: VcschedRoundsStopped, eval_time: 70m}
      - alertname: VcschedRoundsStopped
        eval_time: 135m
        exp_alerts:
          - exp_labels: {severity: warning, node: c1}
            exp_annotations: {summary: "Leader c1 has run no round for an hour. See its log."}

  - interval: 1m
    input_series:
      - {series: 'vcsched_cap_latency_seconds_count{node="h1",outcome="failed"}', values: 0 1x18 2+1x20}
    alert_rule_test:
      - {alertname: VcschedCapsFailing, eval_time: 15m}
      - alertname: VcschedCapsFailing
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: warning, node: h1, outcome: failed}
            exp_annotations: {summary: "Xen refuses caps on h1. Run vcsched doctor there."}

  - interval: 1m
    input_series:
      # It is 30 days from its end after ten minutes.
      - {series: 'vcsched_ca_expiry_timestamp_seconds{node="c1"}', values: 2592600x40}
    alert_rule_test:
      - {alertname: VcschedCAEnding, eval_time: 15m}
      - alertname: VcschedCAEnding
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The CA ends within 30 days, and every certificate with it. Run vcsched cluster replace-ca."}
