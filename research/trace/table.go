package trace

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
)

// place is a line of a file.
type place struct {
	file string
	line int
}

func (p place) errorf(format string, args ...any) error {
	return textfile.Errorf(p.file, p.line, format, args...)
}

// rationed fails when a row has taken more than its share of the input.
type rationed struct {
	io.Reader
	left  int
	spent error
}

func (r *rationed) Read(p []byte) (int, error) {
	if r.left <= 0 {
		return 0, r.spent
	}
	n, err := r.Reader.Read(p)
	r.left -= n
	return n, err
}

func (b *builder) readTable(f file, t table) error {
	for range t.skip {
		if _, err := b.text.ReadSlice('\n'); err != nil {
			return fmt.Errorf("%s: %w", f.label, err)
		}
	}
	if t.scale[cpuColumn] == 0 {
		b.bareCPU()
	}
	if t.index[memoryColumn] >= 0 && t.scale[memoryColumn] == 0 {
		b.note("a bare memory figure is in MiB")
	}
	if t.note != "" {
		b.note(t.note)
	}
	b.separator = t.separator
	t.findOrigins()
	input := &rationed{Reader: b.text, spent: errLongLine}
	rows := newRowReader(input, t.separator)
	for at := (place{f.label, t.skip}); ; {
		input.left = maxLine
		row, err := rows.Read()
		if err == io.EOF {
			return nil
		} else if err != nil {
			return &textfile.Error{Name: f.label, Line: at.line + 1, Err: err}
		}
		line, _ := rows.FieldPos(0)
		at.line = t.skip + line
		written := len(row)
		row = cleanRow(row)
		if len(row) == 0 || strings.HasPrefix(row[0], "#") && t.index[vmColumn] != 0 || slices.Equal(row, t.header) || isFence(row) {
			continue
		}
		if line <= 2 && t.header != nil && !slices.ContainsFunc(row, isNumber) && !slices.ContainsFunc(row, isTime) {
			return at.errorf(`this looks like a row of units; put them in the titles, as in "memory (GiB)", and delete the row`)
		}
		// A VM may be named Total. If this row has a time, finishVMs decides.
		if i := t.index[timeColumn]; isTotal(row[0]) && (t.index[vmColumn] != 0 || i >= len(row) || row[i] == "") {
			b.count(totals)
			continue
		}
		if err := b.readRow(f, &t, row, written, at); err != nil {
			return at.errorf("%w", err)
		}
	}
}

// isFence knows the marks around a table that was copied from Markdown.
func isFence(row []string) bool { return len(row) == 1 && strings.HasPrefix(row[0], "```") }

func isTotal(cell string) bool {
	return slices.ContainsFunc([]string{"total", "totals", "grand total", "sum", "average"}, func(word string) bool { return strings.EqualFold(cell, word) })
}

// readRow takes a row without its empty last cells, of which it had written in all.
func (b *builder) readRow(f file, t *table, row []string, written int, at place) error {
	cell := func(r role) string {
		if i := t.index[r]; i >= 0 && i < len(row) {
			return row[i]
		}
		return ""
	}
	switch {
	case len(row) > t.width && t.separator == ',':
		return fmt.Errorf("%d cells for %d columns; quote any value that holds a comma, or separate cells with semicolons", len(row), t.width)
	case len(row) > t.width || written <= max(t.index[timeColumn], t.index[vmColumn], t.index[cpuColumn]):
		return fmt.Errorf("%s for %d columns", units.Count(len(row), "cell"), t.width)
	}
	when, err := b.parseTime(strings.TrimSpace(cell(dateColumn)+" "+cell(timeColumn)), t.scale[timeColumn], at)
	if err != nil {
		return err
	}
	if t.wide != nil {
		return b.readWideRow(f, t, row, when, at)
	}
	o := originInLegend(cell(vmColumn))
	if t.index[vmColumn] < 0 {
		o.name = f.vmName()
	} else if o.name == "" {
		return errors.New("the VM has no name")
	} else if t.header != nil {
		o.uuid, o.place, o.file = cmp.Or(strings.ToLower(joinCells(row, t.uuids)), o.uuid), cmp.Or(joinCells(row, t.places), o.place), f.name
	}
	vm, err := b.vm(o)
	if vm == nil {
		return err
	}
	if text := cell(memoryColumn); !isMissing(text) {
		memory, err := b.parseAmount(text, t, memoryColumn, 1<<20, maxMemory, at)
		if err != nil {
			return err
		}
		vm.memory = max(vm.memory, int64(memory))
	}
	if isMissing(cell(cpuColumn)) {
		b.count(noCPU)
		return nil
	}
	need, err := b.parseAmount(cell(cpuColumn), t, cpuColumn, b.cpuUnit, maxCores, at)
	if err != nil {
		return err
	}
	if t.index[coresColumn] >= 0 {
		cores, err := b.parseAmount(cell(coresColumn), t, coresColumn, 1, maxCores, at)
		if err != nil {
			return err
		}
		if need > 1 {
			b.count("{row passes|rows pass} 100% CPU, and {counts|count} as 100%")
		}
		need = min(need, 1) * cores
	}
	return b.add(vm, sample{when, float32(need)})
}

// parseAmount reads a number in its own unit, or else in its column's, or else in the plain one.
func (b *builder) parseAmount(text string, t *table, r role, plain, most float64, at place) (float64, error) {
	value, unit, err := b.parseNumber(text, t.separator, at)
	if err != nil {
		return 0, fmt.Errorf("the %s %w", titles[r][0], err)
	}
	scale := cmp.Or(t.scale[r], plain)
	if units.SaysBits(unit) {
		return 0, fmt.Errorf("the %s %s %s", titles[r][0], quote(text), inBits)
	}
	unit = strings.ToLower(unit)
	if unit != "" {
		// As in a problem file, 4G is 4GiB.
		scale = cmp.Or(scales[r][unit], scales[r][unit+"ib"])
		if scale == 0 {
			return 0, fmt.Errorf("the %s %s has an unknown unit", titles[r][0], quote(text))
		}
	}
	value *= scale
	if value < 0 {
		return 0, fmt.Errorf("the %s %s is negative", titles[r][0], quote(text))
	} else if value > most {
		return 0, fmt.Errorf("the %s %s is too large; without a unit, as in the title \"memory (KiB)\", CPU is in cores and memory in MiB", titles[r][0], quote(text))
	}
	return value, nil
}
