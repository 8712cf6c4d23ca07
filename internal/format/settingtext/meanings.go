package settingtext

// Meaning returns a setting's entry in docs/reference, in Markdown.
func Meaning(name string) string { return meanings[name] }

var meanings = map[string]string{
	"mode":                  "How much vcsched does unasked: `observe`, `caps` or `full`. See [Modes](../operations.md#modes)",
	"budget":                "The bytes that all moves may send in any `budget_window`. Until you set it, it grows to twice the largest VM. 0 forbids migration, and `unlimited` lifts the [budget](../operations.md#the-budget)",
	"budget_window":         "The span of time over which the budget is counted",
	"round_interval":        "The time between plans",
	"strict":                "Cap each guest that [shares](../sharing.md#finer-control) at exactly its share, even where CPU is spare. Protected guests are left out",
	"min_gain":              "The least rise in yield that is worth a move",
	"hold_time":             "How long a gain must last before vcsched moves VMs for it",
	"cooldown":              "How long balancing leaves a VM alone after a move",
	"smoothing":             "The time over which needs are averaged for placement",
	"headroom":              "The room to keep on a host for bursts, in standard deviations of its load",
	"max_moves_per_round":   "The most moves in one plan. 0 is no limit",
	"max_moves_per_host":    "The most migrations that run at once, into or out of one host",
	"max_moves_per_cluster": "The most migrations that run at once in the cluster",
	"bandwidth":             "The highest rate of each migration, like `1Gbit/s` or `100MB/s`",
	"migration_deadline":    "How long a migration may take. Until you set it, a slow move gets three times its expected time",
	"idle_timeout":          "How long a migration may send nothing before it is stopped",
	"stale_after":           "How long a host may send no report before it counts as silent",
	"yield_floor":           "A job or a new VM is admitted only if the minimum yield would stay at least this high",
	"n_plus_one":            "Keep the room to restart a failed host's VMs on the others. See [N+1](../failover.md#n1)",
	"shared_disks":          "Paths of [storage](../moving.md#shared-disks) that is the same on every host",
	"fence_after":           "How long a host gives no sign of life before it is [fenced](../failover.md#fencing)",
	"sharing":               "`protective` keeps satisfied the VMs that plain Xen would satisfy. `equal` gives all but services one yield. See [Sharing a host](../sharing.md)",
	"n_plus_one_zones":      "Have N+1 allow for the failure of a whole zone, and not only of one host",
	"spare_hosts":           "How many hosts, or zones, may [fail at once](../failover.md#more-than-one-failure), up to 8",
	"power":                 "Whether spare hosts go into [standby](../power.md#standby): `off`, `advise` or `on`",
	"standby_after":         "How long a host must have been spare before it goes into standby",
	"algorithm":             "What balances the cluster: `auto`, one of the paper's such as `mcb8`, or [your own](../algorithms.md#in-a-cluster)",
	"move_libvirt":          "Move the guests of [libvirt](../libvirt.md). A cluster that was upgraded in `full` mode has this off until it is set",
	"move_drbd":             "Move the guests on [DRBD](../drbd.md). A cluster that was upgraded in `full` mode has this off until it is set",
}
