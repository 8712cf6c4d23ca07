package trace

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/vcsched/vcsched/internal/format/units"
)

// maxPreamble is how many lines may come before a table's first row.
const maxPreamble = 100

type role int

const (
	timeColumn role = iota
	vmColumn
	cpuColumn
	memoryColumn
	// coresColumn is the VM's size, of which cpuColumn may be a percentage.
	coresColumn
	// dateColumn goes before timeColumn, if a table splits them.
	dateColumn
	roles
)

// titles lists the names of each column, best first, as the letters that are left without units.
var titles = [roles][]string{
	timeColumn:   {"time", "timestamp", "datetime", "ts", "t", "seconds", "epoch", "when"},
	vmColumn:     {"vm", "vmname", "vmid", "virtualmachine", "guest", "domain", "instance", "name", "machine", "uuid", "id", "containerid", "machineid", "series", "metric"},
	cpuColumn:    {"cpu", "cpuneed", "need", "cpudemand", "cpuusage", "cpuuse", "cpuused", "cpuutil", "cpuutilization", "cpuutilisation", "cpuload", "value"},
	memoryColumn: {"memory", "mem", "ram", "memorycapacityprovisioned", "memorysize", "memoryusage", "memusage", "memoryused", "memused"},
	coresColumn:  {"cpucores", "vcpus", "vcpu", "cores", "cpus"},
	dateColumn:   {"date", "day"},
}

// scales gives each unit that a title may end with, in seconds, cores or bytes.
var scales = [roles]map[string]float64{
	timeColumn: {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hours": 3600, "utc": 0},
	cpuColumn:  {"cores": 1, "core": 1, "%": percent, "percent": percent, "pct": percent},
	memoryColumn: {"b": 1, "bytes": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40},
}

const percent = 0.01

const inBits = "counts bits, and memory is in bytes: write it with a capital B, like GiB or GB"

// table is the layout of a file of rows.
type table struct {
	separator rune
	// skip counts the lines before the header, or before the first row if there is none.
	skip   int
	header []string
	width  int
	// index is -1 for a column that is absent, and scale 0 for one whose title has no unit.
	index [roles]int
	scale [roles]float64
	// uuids and places are the columns that tell VMs of one name apart.
	uuids, places []int
	// wide is set if each VM has columns of its own.
	wide []wideVM
	// note says how a table with no header is taken.
	note string
}

func (t table) format() Format {
	if t.index[vmColumn] < 0 && t.index[coresColumn] >= 0 && t.index[memoryColumn] >= 0 &&
		strings.Contains(strings.ToLower(t.header[t.index[memoryColumn]]), "provisioned") {
		return Bitbrains
	}
	return CSV
}

func newRowReader(r io.Reader, separator rune) *csv.Reader {
	rows := csv.NewReader(r)
	rows.Comma, rows.FieldsPerRecord, rows.LazyQuotes, rows.ReuseRecord = separator, -1, true, true
	rows.TrimLeadingSpace = separator != '\t'
	return rows
}

// findTable looks for a header, or for a first row of a layout that has none.
// A file in a folder needs no column of VMs.
func findTable(lines []string, inFolder bool) (table, error) {
	var nearest error
	for skip, line := range lines {
		for _, separator := range ",;\t| " {
			if !strings.ContainsRune(line, separator) {
				continue
			}
			// A quoted title may run over several lines.
			rows := newRowReader(strings.NewReader(strings.Join(lines[skip:min(skip+8, len(lines))], "\n")), separator)
			rows.ReuseRecord = false
			row, _ := rows.Read()
			written := len(row)
			row = cleanRow(row)
			if len(row) < 2 {
				continue
			}
			t := table{separator: separator, skip: skip, width: len(row)}
			if line[0] != '#' && t.takeBare(row, written) {
				if nearest != nil {
					return t, nearest
				}
				if skip == 0 || !looksLikeHeader(lines[skip-1], separator, len(row)) {
					return t, nil
				}
				return t, fmt.Errorf("line %d: the header names no column that is known; name them time, vm, cpu and memory", skip)
			}
			found, err := t.readHeader(row, inFolder)
			if err == nil {
				return t, nil
			}
			wide := table{separator: separator, skip: skip, width: len(row)}
			if taken, err := wide.readWideHeader(row, nextRow(rows)); err != nil {
				return wide, fmt.Errorf("line %d: %w", skip+1, err)
			} else if taken {
				return wide, nil
			}
			if found >= 2 && separator != ' ' {
				nearest = fmt.Errorf("line %d: %w", skip+1, err)
			}
		}
	}
	if nearest != nil {
		return table{}, nearest
	}
	return table{}, errors.New("not a trace: expected a table of time, vm, cpu and memory, the output of xentop -b, virt-top --csv or a Prometheus range query, a PlanetLab or Bitbrains file, or the Standard Workload Format")
}

// nextRow returns the next row that is neither empty nor a comment, or nil.
func nextRow(rows *csv.Reader) []string {
	for {
		row, err := rows.Read()
		row = cleanRow(row)
		if err != nil || len(row) > 0 && !strings.HasPrefix(row[0], "#") {
			return row
		}
	}
}

func looksLikeHeader(line string, separator rune, width int) bool {
	row, _ := newRowReader(strings.NewReader(line), separator).Read()
	return len(cleanRow(row)) == width && !slices.Contains(row[:width], "")
}

// readHeader returns how many columns it knew, and an error unless they make a trace.
func (t *table) readHeader(row []string, inFolder bool) (found int, err error) {
	t.header = slices.Clone(row)
	for r := range roles {
		best := len(titles[r])
		t.index[r] = -1
		for i, cell := range row {
			rank, scale := r.match(cell)
			if rank >= 0 && rank < best {
				best, t.index[r], t.scale[r] = rank, i, scale
			} else if rank == best {
				err = fmt.Errorf("the columns %s and %s could both be the %s; keep one", quote(row[t.index[r]]), quote(cell), titles[r][0])
			}
		}
		if t.index[r] >= 0 {
			found++
		}
	}
	for _, pair := range [][2]role{{timeColumn, dateColumn}, {cpuColumn, coresColumn}} {
		if main, spare := pair[0], pair[1]; t.index[main] < 0 || t.index[main] == t.index[spare] {
			t.index[main], t.index[spare] = t.index[spare], -1
		}
	}
	if t.index[coresColumn] >= 0 && t.scale[cpuColumn] != percent {
		// "CPU cores" beside "CPU usage [%]" is the VM's size, though it reads as a need in cores.
		t.index[coresColumn] = -1
	}
	if i := t.index[memoryColumn]; i >= 0 && slices.ContainsFunc(strings.FieldsFunc(row[i], func(c rune) bool { return !unicode.IsLetter(c) }), units.SaysBits) {
		return found, fmt.Errorf("the column %s %s", quote(row[i]), inBits)
	}
	if t.format() == Bitbrains {
		// Its header says KB and ms of values in KiB and seconds.
		t.scale[memoryColumn], t.scale[timeColumn], inFolder = 1<<10, 0, true
	}
	for _, r := range []role{timeColumn, vmColumn, cpuColumn} {
		if t.index[r] < 0 && (r != vmColumn || !inFolder) {
			return found, fmt.Errorf("the header has no %s column; it needs time, vm, cpu (in cores or %%) and, if known, memory", titles[r][0])
		}
	}
	return found, err
}

// match returns the rank of the title in the role's list, or -1, and the scale of its unit.
func (r role) match(title string) (rank int, scale float64) {
	letters := strings.Map(func(c rune) rune {
		if unicode.IsLetter(c) || c == '%' {
			return unicode.ToLower(c)
		}
		return -1
	}, title)
	if r == cpuColumn && letters == "cpucores" {
		return -1, 0 // coresColumn stands in, unless there is a better column
	}
	for rank, name := range titles[r] {
		unit, named := strings.CutPrefix(letters, name)
		if r == cpuColumn && letters == "%"+name {
			return rank, percent
		}
		if scale, known := scales[r][unit]; named && (known || unit == "") {
			return rank, scale
		}
	}
	return -1, 0
}
