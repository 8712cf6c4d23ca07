// Package stats sums up samples, so that every report means the same by a median.
package stats

import (
	"cmp"
	"math"
	"slices"
)

// Quantile returns the least of the values that a share of them do not pass: the
// nearest rank. Of no values it returns zero. It leaves their order alone.
func Quantile[T cmp.Ordered](values []T, share float64) (quantile T) {
	if len(values) == 0 {
		return quantile
	}
	if !slices.IsSorted(values) {
		values = slices.Sorted(slices.Values(values))
	}
	const rounding = 1e-9 // 0.07 * 100 is a little over 7
	rank := int(math.Ceil(share*float64(len(values)) - rounding))
	return values[min(max(rank, 1), len(values))-1]
}

// Median is the lower of the two in the middle, if the values are even in number.
func Median[T cmp.Ordered](values []T) T { return Quantile(values, 0.5) }

// Mean is NaN for no values.
func Mean(values []float64) float64 {
	sum := 0.0
	for _, x := range values {
		sum += x
	}
	return sum / float64(len(values))
}
