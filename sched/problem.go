package sched

// Cores is an amount of CPU, in physical cores.
type Cores float64

// Bytes is an amount of memory or of migration traffic.
type Bytes int64

// HostState says whether a host may keep and take VMs.
type HostState int

const (
	// Up hosts keep their VMs and take more.
	Up HostState = iota
	// Cordoned hosts keep their VMs and take no more.
	Cordoned
	// Draining hosts take no VMs and give theirs away, as far as the limits allow.
	Draining
	// Down hosts run nothing. Their VMs are placed again like new ones.
	Down
)

// Host is a machine, by what its guests may use.
type Host struct {
	Name   string
	CPU    Cores
	Memory Bytes
	State  HostState
}

// VM is a guest, or a task of a job.
type VM struct {
	Name string
	// Need is the CPU that the VM would use alone.
	Need   Cores
	Memory Bytes
	// Host is where the VM runs. A VM without one is new, and is placed for free.
	Host string
	// Job names a group of VMs that all get one yield, at the highest priority
	// among them. Only its own guarantee lifts a task above the others.
	Job string
	// Pinned VMs never move.
	Pinned bool
	// Apart lists groups whose members never share a host.
	Apart []string
	// Together names a group whose members share one host.
	Together string
	// Allowed lists the only hosts where the VM may run. Empty allows all.
	// Here and in Avoid, a name that is not among the hosts is ignored.
	Allowed []string
	// Avoid lists hosts to which the VM may not move.
	Avoid []string
	// Priority weighs the VM's yield: at 2 it gets twice the yield of a VM at 1,
	// until it is satisfied. Zero means 1.
	Priority float64
	// Guarantee is CPU that the VM gets before any is shared, as far as it needs it.
	Guarantee Cores
	// MoveCost is what one move charges to the budget. Zero means Memory.
	MoveCost Bytes
}

// Problem is a cluster at one moment, and the limits on changing it.
type Problem struct {
	Hosts []Host
	VMs   []VM
	// Budget bounds the bytes migrated. Nil means no limit.
	Budget *Bytes
	// MaxMoves bounds the number of migrations. Nil means no limit.
	MaxMoves *int
	// MinGain is the least rise in yield that is worth migrating for.
	// Moves that obey a rule or a drain do not need it.
	MinGain float64
	// Noise says that the needs are forecasts, from which a host's load will stray
	// by about this share of its CPU. Above zero, Auto does not seek the best
	// plan: it makes only single moves that each raise the yield to be expected.
	Noise float64
}
