package xlcfg

import (
	"cmp"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	page               = 4 * units.KiB
	entriesPerTable    = 512
	defaultVideoMemory = 16 * units.MiB
)

// footprint is libxl's estimate of the memory that a guest takes from its host.
// Where that depends on the host, it is the larger case.
func (r *reader) footprint(g Guest) int64 {
	sizes := xenctl.Sizes{
		Type: g.Type, MaxVCPUs: g.MaxVCPUs, Memory: xenctl.Bytes(g.Memory), MaxMemory: xenctl.Bytes(g.MaxMemory),
		Paging: xenctl.Bytes(r.mebibytes("shadow_memory", 0)),
	}
	if g.Type != "pv" {
		sizes.NoHAP, sizes.Stub = !r.flag("hap", true), r.flag("device_model_stubdomain_override", false)
	}
	if sizes.Stub {
		sizes.StubMemory = xenctl.Bytes(r.mebibytes("stubdomain_memory", 0))
		sizes.Video = xenctl.Bytes(cmp.Or(r.mebibytes("videoram", 0), defaultVideoMemory))
	}
	if pci, _ := r.Get("pci"); len(pci.Items) > 0 || cmp.Or(r.text("passthrough"), "disabled") != "disabled" {
		sizes.IOMMU = xenctl.Bytes(iommuTables(g.MaxMemory))
	}
	return int64(sizes.Footprint())
}

// iommuTables is the size of a four-level page table over some memory.
func iommuTables(memory int64) (bytes int64) {
	tables := memory / page
	for range 4 {
		tables = divideUp(tables, entriesPerTable)
		bytes += tables * page
	}
	return bytes
}

func divideUp(a, b int64) int64 { return (a + b - 1) / b }
