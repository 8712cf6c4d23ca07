// Package memreport is what vcsched-guest tells its host of a Linux guest's memory.
//
// A report is one line in one key of xenstore, so that the host never reads half of one.
// The guest writes it at once when its memory changes, and every few seconds in any case,
// each time with a new serial. The host thus knows a report's age without the guest's clock.
package memreport

import (
	"fmt"
	"strconv"
	"strings"
)

const (
	// Key is where the report is, under the guest's own folder.
	Key = "data/vcsched/memory"
	// FullPressure is the Pressure of a guest in which some task always waits for memory.
	FullPressure = 10000

	format = "1"
)

// Report is a guest's memory at one moment.
type Report struct {
	// Serial is never zero.
	Serial                uint32
	UsedKiB, AvailableKiB uint64
	// Pressure is over the last 10 s. It is zero if the kernel does not keep track.
	Pressure uint64
}

// TotalKiB is all that the guest's kernel can hand out.
func (r Report) TotalKiB() uint64 { return r.UsedKiB + r.AvailableKiB }

// String is the format's number, and then the fields in their order.
func (r Report) String() string {
	return fmt.Sprintf("%s %d %d %d %d", format, r.Serial, r.UsedKiB, r.AvailableKiB, r.Pressure)
}

// Parse reads what a guest wrote, which may be anything. It skips fields that a later release has added.
func Parse(text string) (_ Report, ok bool) {
	fields := strings.Fields(text)
	if len(fields) < 5 || fields[0] != format {
		return Report{}, false
	}
	ok = true
	number := func(field, bits int) uint64 {
		n, err := strconv.ParseUint(fields[field], 10, bits)
		ok = ok && err == nil
		return n
	}
	r := Report{uint32(number(1, 32)), number(2, 40), number(3, 40), number(4, 16)}
	if !ok || r.Serial == 0 || r.Pressure > FullPressure {
		return Report{}, false
	}
	return r, true
}
