package stats

import (
	"slices"
	"testing"
)

func TestQuantileIsTheNearestRank(t *testing.T) {
	var values []int
	for n := 100; n > 0; n-- {
		values = append(values, n)
	}
	for share, want := range map[float64]int{0: 1, 0.07: 7, 0.5: 50, 0.951: 96, 1: 100} {
		if got := Quantile(values, share); got != want {
			t.Errorf("quantile %v is %d, want %d", share, got, want)
		}
	}
	if slices.IsSorted(values) {
		t.Error("the values were reordered")
	}
	if none, odd, mean := Median([]int{}), Median([]int{9, 1, 2}), Mean([]float64{9, 1, 2}); none != 0 || odd != 2 || mean != 4 {
		t.Errorf("got %d, %d and %v", none, odd, mean)
	}
}
