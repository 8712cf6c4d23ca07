// Package listing prints the API's messages for people. Every name passes through terminal.Safe.
//
// A function with a plural name prints a table with a row for each message; one with a
// singular name prints one message, a field to a line. JSON does not pass through here.
package listing

import (
	"fmt"
	"io"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
)

// Word turns an enum's value, like PHASE_ROLLING_BACK, into words, like "rolling back".
func Word(value protoreflect.Enum) string { return strings.ReplaceAll(enum.Word(value), "_", " ") }

// Linef prints one safe line.
func Linef(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, terminal.Safe(fmt.Sprintf(format, args...)))
}

func decimal(value float64) string { return fmt.Sprintf("%.2f", value) }

// unlessZero hides a figure whose zero means "none".
func unlessZero[T comparable](value T, format func(T) string) string {
	var zero T
	if value == zero {
		return ""
	}
	return format(value)
}

// Cap writes Xen's percent in cores, like every other amount of CPU. It is empty for no cap.
func Cap(percent uint32) string { return unlessZero(float64(percent)/100, decimal) }

func yesNo(value bool) string {
	if value {
		return "yes"
	}
	return "no"
}

func outOf(part, whole int64) string {
	return units.FormatSize(part) + " of " + units.FormatSize(whole)
}

// section prints a table after an empty line, unless it has no rows.
func section[T any](w io.Writer, rows []T, table func(io.Writer, []T) error) error {
	if len(rows) == 0 {
		return nil
	}
	fmt.Fprintln(w)
	return table(w, rows)
}
