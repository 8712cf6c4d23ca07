package top

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/cli/terminal"
)

// style is the parameters of an ANSI SGR sequence.
type style string

const (
	plain   style = ""
	bold    style = "1"
	faint   style = "2"
	reverse style = "7"
	warning style = "33"
)

// line is text that is safe for a terminal.
type line struct {
	style style
	text  string
}

func textf(style style, format string, args ...any) line {
	return line{style, terminal.Safe(fmt.Sprintf(format, args...))}
}

// printedHeight is how long a picture is when no screen sets a limit.
const printedHeight = 60

// Print writes the picture once, as plain text.
func (p *Picture) Print(w io.Writer) error {
	lines, _ := p.layout(0, printedHeight, 0)
	for _, line := range lines {
		if _, err := fmt.Fprintln(w, strings.TrimRight(line.text, " ")); err != nil {
			return err
		}
	}
	return nil
}

// layout fits the summary and the section with the given key, or else all of them, into height lines.
// It scrolls past skip rows as far as there are any, and returns how far that was.
func (p *Picture) layout(key byte, height, skip int) (lines []line, skipped int) {
	lines, sections := p.summary(), p.sections()
	if alone := slices.IndexFunc(sections, func(s section) bool { return s.key == key }); alone >= 0 {
		sections = sections[alone : alone+1]
	} else {
		sections = slices.DeleteFunc(sections, func(s section) bool { return len(s.rows) == 0 })
	}
	// A section is worth a blank line, a header and two rows.
	sections = sections[:min(len(sections), max(0, height-len(lines))/4)]
	for i, rows := range share(sections, height-len(lines)-2*len(sections)) {
		first := min(skip, len(sections[i].rows)-rows)
		lines, skipped = append(append(lines, line{}), sections[i].lines(first, rows)...), max(skipped, first)
	}
	return lines[:min(len(lines), height)], skipped
}

// share deals rows to the sections in turn, for as long as they have use for them.
func share(sections []section, rows int) []int {
	shares := make([]int, len(sections))
	for dealt := true; dealt; {
		dealt = false
		for i, s := range sections {
			if rows > 0 && shares[i] < len(s.rows) {
				shares[i]++
				rows--
				dealt = true
			}
		}
	}
	return shares
}

// lines returns the header and so many rows from the first. The header tells how many more there are.
func (s section) lines(first, rows int) []line {
	var text strings.Builder
	table := terminal.NewTable(&text, s.header...)
	for _, row := range s.rows[first : first+rows] {
		table.Row(row.cells...)
	}
	_ = table.Flush()

	var lines []line
	for aligned := range strings.Lines(text.String()) {
		next := line{plain, strings.TrimSuffix(aligned, "\n")}
		if len(lines) == 0 {
			next.style = reverse
		} else if s.rows[first+len(lines)-1].warn {
			next.style = warning
		}
		lines = append(lines, next)
	}
	if all := len(s.rows) + s.unfetched; first > 0 {
		lines[0].text += fmt.Sprintf("  (%d-%d of %d)", first+1, first+rows, all)
	} else if rows < all {
		lines[0].text += fmt.Sprintf("  (%d of %d)", rows, all)
	}
	return lines
}
