package xlcfg

import (
	"cmp"

	"github.com/vcsched/vcsched/internal/format/units"
)

const (
	page               = 4 * units.KiB
	entriesPerTable    = 512
	defaultStubMemory  = 128 * units.MiB
	defaultVideoMemory = 16 * units.MiB
)

// footprint is libxl's estimate of the memory that a guest takes from its host.
// Where that depends on the host, it is the larger case.
func (r *reader) footprint(g Guest) int64 {
	paravirtual := g.Type == "pv"
	pagesPerMiB := int64(1)
	if !paravirtual && !r.flag("hap", true) {
		pagesPerMiB = 2
	}
	paging := int64(g.MaxVCPUs)*units.MiB + g.MaxMemory/units.MiB*pagesPerMiB*page
	if r.find("shadow_memory") != nil {
		paging = r.mebibytes("shadow_memory", 0)
	}
	total := g.Memory + paging + units.MiB
	if !paravirtual {
		total += units.MiB
		if r.flag("device_model_stubdomain_override", false) {
			total += cmp.Or(r.mebibytes("stubdomain_memory", 0), defaultStubMemory) + cmp.Or(r.mebibytes("videoram", 0), defaultVideoMemory)
		}
	}
	if pci, _ := r.Get("pci"); len(pci.Items) > 0 || cmp.Or(r.text("passthrough"), "disabled") != "disabled" {
		total += iommuTables(g.MaxMemory)
	}
	return divideUp(total, 2*units.MiB) * 2 * units.MiB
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
