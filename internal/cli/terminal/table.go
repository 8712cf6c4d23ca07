package terminal

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// Table aligns rows in columns. Every cell passes through Safe.
type Table struct {
	out  io.Writer
	rows [][]string
}

// NewTable starts a table, with a header row if one is given.
func NewTable(w io.Writer, header ...any) *Table {
	table := &Table{out: w}
	if len(header) > 0 {
		table.Row(header...)
	}
	return table
}

// Row adds a row. An empty cell shows as a dash.
func (t *Table) Row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = cmp.Or(Safe(fmt.Sprint(cell)), "-")
	}
	t.rows = append(t.rows, texts)
}

// Flush prints the table.
func (t *Table) Flush() error {
	widths := map[int]int{}
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], columns(cell))
		}
	}
	var text strings.Builder
	for _, row := range t.rows {
		for i, cell := range row {
			text.WriteString(cell)
			if i < len(row)-1 {
				text.WriteString(strings.Repeat(" ", widths[i]-columns(cell)+2))
			}
		}
		text.WriteByte('\n')
	}
	t.rows = nil
	_, err := io.WriteString(t.out, text.String())
	return err
}

// columns is how wide a terminal draws safe text: accents that combine take none, and East Asian characters two.
func columns(text string) (n int) {
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}
