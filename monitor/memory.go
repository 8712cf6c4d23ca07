package monitor

import "github.com/vcsched/vcsched/xenctl"

// MemoryDemand is what a guest's own account says of its size. The guest can lie.
type MemoryDemand struct {
	// Bytes is zero when the guest says nothing that makes sense.
	Bytes xenctl.Bytes
	// Short means that less than a twentieth of its memory is available.
	Short bool
	// Oversized means that it uses less than a quarter, and could spare 1 GiB.
	Oversized bool
}

// JudgeMemory weighs a guest's account against the memory that Xen has given it.
func JudgeMemory(held xenctl.Bytes, says xenctl.GuestMemory) MemoryDemand {
	// Some guests count ballooned pages in their total, so only the part in use is bounded.
	used := says.Total - says.Available
	if says.Total <= 0 || says.Available < 0 || used <= 0 || used/2 > held {
		return MemoryDemand{}
	}
	used = min(used, held)
	return MemoryDemand{Bytes: used, Short: says.Available < held/20, Oversized: used < held/4 && held-used >= 1<<30}
}
