package units

import "fmt"

// Count writes a number with its noun, like "1 VM" or "2 VMs".
func Count[N ~int | ~uint32](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
