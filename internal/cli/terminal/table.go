package terminal

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// Table aligns rows in columns. Every cell passes through Safe.
type Table struct{ writer *tabwriter.Writer }

// NewTable starts a table, with a header row if one is given.
func NewTable(w io.Writer, header ...any) *Table {
	table := &Table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(header) > 0 {
		table.Row(header...)
	}
	return table
}

// Row adds a row. An empty cell shows as a dash.
func (t *Table) Row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = Safe(fmt.Sprint(cell))
		if texts[i] == "" {
			texts[i] = "-"
		}
	}
	fmt.Fprintln(t.writer, strings.Join(texts, "\t"))
}

// Flush prints the table.
func (t *Table) Flush() error { return t.writer.Flush() }
