package sched

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// size writes an amount of memory for people.
func size(b Bytes) string {
	units := []string{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"}
	x := float64(b)
	for x >= 1024 {
		x, units = x/1024, units[1:]
	}
	return strconv.FormatFloat(math.Round(x*100)/100, 'f', -1, 64) + units[0]
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// someOf lists the first few names.
func someOf(names []string) string {
	const few = 5
	if len(names) > few {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:few], ", "), len(names)-few)
	}
	return strings.Join(names, ", ")
}

// change writes two yields with enough digits to tell them apart.
func change(before, after float64) string {
	digits := 2
	for digits < 5 && math.Abs(after-before) < math.Pow10(-digits) {
		digits++
	}
	return fmt.Sprintf("from %.*f to %.*f", digits, before, digits, after)
}
