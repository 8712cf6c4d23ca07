package chart

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"reflect"
	"strconv"
	"strings"
)

// Table is rows of cells, the header first.
type Table [][]any

// Row adds a row.
func (t *Table) Row(cells ...any) { *t = append(*t, cells) }

// Save writes the table to a CSV file.
func (t Table) Save(path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(t.WriteCSV(file), file.Close())
}

// WriteCSV writes the table. Nil and NaN are empty cells. Text that a spreadsheet
// would run as a formula gets an apostrophe before it.
func (t Table) WriteCSV(w io.Writer) error {
	out := csv.NewWriter(w)
	for _, row := range t {
		record := make([]string, len(row))
		for i, cell := range row {
			record[i] = csvCell(cell)
		}
		if err := out.Write(record); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

func csvCell(cell any) string {
	_, named := cell.(fmt.Stringer)
	switch value := reflect.ValueOf(cell); {
	case cell == nil, value.CanFloat() && math.IsNaN(value.Float()):
		return ""
	case value.CanFloat() && !named && !math.IsInf(value.Float(), 0):
		return strconv.FormatFloat(value.Float(), 'g', 12, 64)
	case value.CanInt() && !named:
		return strconv.FormatInt(value.Int(), 10)
	}
	text := fmt.Sprint(cell)
	if strings.IndexAny(strings.TrimLeft(text, " "), "=+-@\t\r\n") == 0 {
		return "'" + text
	}
	return text
}
