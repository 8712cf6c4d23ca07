package sched

import "cmp"

// Cores is an amount of CPU, in cores of speed 1. Only [Host.CPU] counts a host's own cores.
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
	// Zone names the hosts that may fail together. A host without one is a zone of its own.
	Zone string
	// Speed is the work that one of its cores does, in cores of speed 1. Zero means 1.
	Speed float64
}

// Capacity is the host's CPU in cores of speed 1, which is the unit of needs and allocations.
func (h Host) Capacity() Cores { return h.CPU * Cores(h.speed()) }

func (h Host) speed() float64 { return cmp.Or(h.Speed, 1) }

// VM is a guest, or a task of a job.
type VM struct {
	Name string
	// Need is the CPU that the VM would use alone.
	Need   Cores
	Memory Bytes
	// Host is where the VM runs. A VM without one is new, and is placed for free.
	Host string
	// Job names a group of VMs that all get one yield, at the highest priority
	// among them. Only its own guarantee or class lifts a task above the others.
	Job string
	// Pinned VMs never move.
	Pinned bool
	// Apart lists groups whose members never share a host.
	Apart []string
	// Together names a group whose members share one host.
	Together string
	// Allowed lists the only hosts where the VM may run. Empty allows all.
	// Here, in Avoid and in Prefer, a name that is not like any host's is ignored.
	Allowed []string
	// Avoid lists hosts to which the VM may not move.
	Avoid []string
	// Priority weighs the VM's yield: at 2 it gets twice the yield of a VM at 1,
	// until it is satisfied. Zero means 1.
	Priority float64
	// Guarantee is CPU that the VM gets before any is shared, as far as it needs it.
	Guarantee Cores
	// MoveCost is what one move charges to the budget. Zero means MinMemory, or else Memory.
	MoveCost Bytes
	// ApartZones lists groups whose members never share a zone.
	ApartZones []string
	// SoftApart and SoftApartZones list groups whose members are spread over hosts,
	// or zones, as evenly as they can be. They give way to drains, hard rules and new VMs.
	SoftApart, SoftApartZones []string
	// Class says whether the VM serves requests, and so suffers more than its yield shows.
	Class Class
	// Weight is the VM's claim under plain Xen: its busy vCPUs, times its weight over 256.
	// Zero means its need, rounded up.
	Weight float64
	// MinMemory is how far the VM may shrink, once it runs. It crosses at that size when it moves.
	// It stays below Memory only if a drain or a new VM finds no room otherwise. Zero means Memory.
	MinMemory Bytes
	// Prefer lists the hosts on which the VM runs if it can. It is a soft Allowed: it
	// gives way to drains, hard rules and new VMs.
	Prefer []string
	// Expendable VMs have no room kept for them against the failure of their host.
	Expendable bool
	// VCPUs limits the VM to that many of a host's cores, whatever their speed. Zero means no limit.
	VCPUs int
}

// UsableOn is as much of its need as the VM's vCPUs could use on a host.
func (v *VM) UsableOn(h Host) Cores {
	if v.VCPUs == 0 {
		return v.Need
	}
	return min(v.Need, Cores(float64(v.VCPUs)*h.speed()))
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
	// Scope says what is worth a migration.
	Scope Scope
	// Sharing says whether VMs that plain Xen would satisfy are left whole.
	Sharing Sharing
	// ExactNames says that names which look alike, such as east and East, are meant to be
	// different. Without it they make the problem invalid; see [Problem.CheckNames].
	ExactNames bool
	// SpareHosts is the k of N+k: how many hosts may fail at once, with room left for their
	// VMs. [PlaceRedundantly] keeps that room. [Solve] does not look at it.
	SpareHosts int
	// SpareByZone says that the hosts of a zone fail together, and count as one.
	SpareByZone bool
}

// Scope narrows what a plan migrates for. In every scope, the VMs that have to
// move or start go where the yield is best.
type Scope int

const (
	// ForYield migrates for drains, new VMs, rules and yield.
	ForYield Scope = iota
	// ForRules migrates for drains, new VMs and rules, hard or soft.
	ForRules
	// ForRoom migrates only to empty draining hosts, and to make room for their VMs
	// and for new ones. A rule that is broken stays broken, and is not reported.
	ForRoom
)

// Class says how a VM is served when its host is short of CPU.
type Class int

const (
	// ClassDefault is ClassAuto under SharingProtective for a VM outside any job, and otherwise ClassBatch.
	ClassDefault Class = iota
	// ClassAuto VMs get all that they need if plain Xen would give them that.
	// Under SharingEqual they count as ClassBatch.
	ClassAuto
	// ClassService VMs are served first and in full, within a limit that keeps the others alive.
	ClassService
	// ClassBatch VMs share what is left at equal yield. This is the paper's model.
	ClassBatch
)

// Sharing is a cluster's way to divide CPU.
type Sharing int

const (
	// SharingProtective first satisfies the VMs that plain Xen would. It is the default, as in a cluster.
	SharingProtective Sharing = iota
	// SharingEqual gives all VMs but services one yield. This is the paper's model.
	SharingEqual
)
