package xenctl

import "cmp"

// Sizes are the settings of a guest that decide how much of its host's memory it takes.
type Sizes struct {
	// Type is "pv", "pvh" or "hvm".
	Type              string
	MaxVCPUs          int
	Memory, MaxMemory Bytes
	// NoHAP says that a guest other than PV has shadow page tables.
	NoHAP bool
	// Paging is the size of the paging pool. Zero is libxl's default.
	Paging Bytes
	// IOMMU is the size of the page tables for devices that are passed through.
	IOMMU Bytes
	// Stub says that the device model has a domain of its own, which takes StubMemory (128 MiB by default) and Video.
	Stub              bool
	StubMemory, Video Bytes
}

// Footprint is the memory that Xen needs to build the guest. It follows libxl_domain_need_memory.
func (s Sizes) Footprint() Bytes {
	const mib, page = 1 << 20, 4 << 10
	pagesPerMiB, extra := Bytes(1), Bytes(mib)
	if s.Type != "pv" {
		extra = 2 * mib
		if s.NoHAP {
			pagesPerMiB = 2
		}
		if s.Stub {
			extra += cmp.Or(s.StubMemory, 128*mib) + s.Video
		}
	}
	paging := cmp.Or(s.Paging, Bytes(s.MaxVCPUs)*mib+s.MaxMemory/mib*pagesPerMiB*page)
	total := s.Memory + paging + s.IOMMU + extra
	return (total + 2*mib - 1) / (2 * mib) * (2 * mib)
}
