// Package sizing says what size would suit a VM, from what it has used.
package sizing

import (
	"math"

	"github.com/vcsched/vcsched/internal/format/units"
)

// Memory is the size that leaves a third of it free at a peak, or zero if the change is not worth making.
func Memory(present, peak int64, short bool) int64 {
	const step = 128 * units.MiB
	right := (peak*3/2 + step - 1) / step * step
	if short && right > present || !short && present-right >= max(present/4, 2*step) {
		return right
	}
	return 0
}

// VCPUs is Memory for vCPUs. The peak of a VM that is short of them is hidden, so it gets half as many again.
func VCPUs(present int64, peak float64, short bool) int64 {
	right := max(int64(math.Ceil(peak*3/2)), 1)
	switch {
	case short:
		return present + (present+1)/2
	case present-right >= max(present/4, 1):
		return right
	}
	return 0
}
