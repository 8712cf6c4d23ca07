package xenctl

// Bytes is an amount of memory.
type Bytes int64

// Host describes the hardware and the hypervisor.
type Host struct {
	// Backend is "privcmd", "xl" or "sim".
	Backend string
	// BackendReason says why a slower back end is in use.
	BackendReason string
	// XenVersion is like "4.17.5".
	XenVersion string
	CPUVendor  string
	// CPUFeatures is a bit set: a guest is safe on a host whose bits include its own host's.
	CPUFeatures []uint32
	// MigratesPV is false where Xen is built without shadow paging.
	MigratesPV  bool
	TotalMemory Bytes
	// FreeMemory is what a new guest can have.
	FreeMemory Bytes
	Pools      []Pool
	// ThreadsPerCore is how many of the CPUs that are online make one core. Zero is 1.
	ThreadsPerCore int
	Bridges        []string
	// Shares names the network filesystems that are mounted, as Disk.Share does.
	Shares []string
	// GuestFeatures are the CPU features that Xen can give a guest, in the words of its featureset. Unlike
	// CPUFeatures they include those that come with microcode. They are nil where they cannot be read.
	GuestFeatures []uint32
	// VIFScript is the script of an interface that names none. Empty is vif-bridge.
	VIFScript string
	// UnsizedDom0 says that Xen was booted without dom0_mem, so that dom0 holds nearly all the memory.
	UnsizedDom0 bool
	Libvirt     LibvirtHealth
}

// Pool is a cpupool: physical CPUs under one scheduler.
type Pool struct {
	ID   uint32
	Name string
	// Scheduler is Xen's name for it, like "credit", "credit2" or "null".
	Scheduler string
	CPUs      []int
}

// HasCaps reports whether the pool's scheduler honours Params.
func (p Pool) HasCaps() bool { return p.Scheduler == "credit" || p.Scheduler == "credit2" }

// HeedsWeights reports whether weights divide the CPU among guests that may use only so many of the pool's CPUs.
// Credit deals out the whole pool's time by weight, so on a small part of it all have plenty, and simply take turns.
func (p Pool) HeedsWeights(cpus int) bool {
	const leastPart = 0.8
	return p.HasCaps() && (p.Scheduler != "credit" || float64(cpus) >= leastPart*float64(len(p.CPUs)))
}
