package trace

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// wideVM is a VM in a table that has a row for each time, as Grafana and rrd2csv write.
type wideVM struct {
	origin
	// cpus are the columns that add up to its need. memory is -1 if it has none.
	cpus   []int
	memory int
}

// rrdTitle is a column of rrd2csv: how it was consolidated, of what, of which one, and the figure.
var (
	rrdTitle = regexp.MustCompile(`^(AVERAGE|MIN|MAX|LAST):(vm|host|sr):(.*):([^:]+)$`)
	rrdVCPU  = regexp.MustCompile(`^cpu\d+$`)
)

// asides are the titles of columns that people add beside the VMs.
var asides = regexp.MustCompile(`(?i)^(remarks?|notes?|comments?|(grand )?totals?)$`)

// readWideHeader takes a header that has a column for the time, and others that are
// named for nothing that we know, if the row below has only numbers under them.
func (t *table) readWideHeader(header, below []string) (taken bool, err error) {
	clock := slices.IndexFunc(header, func(title string) bool { rank, _ := timeColumn.match(title); return rank >= 0 })
	if clock < 0 || len(below) <= clock || len(below) > len(header) || !isTime(below[clock]) {
		return false, nil
	}
	for i, cell := range below {
		if i != clock && !asides.MatchString(header[i]) && !isMissing(cell) && !isNumber(cell) {
			return false, nil
		}
	}
	var vms []wideVM
	for i := range header {
		if i == clock {
			continue
		} else if asides.MatchString(header[i]) {
			t.note = "columns of remarks or totals were left out"
			continue
		}
		o, figure := originInLegend(header[i]), ""
		if rrd := rrdTitle.FindStringSubmatch(header[i]); rrd != nil {
			o, figure = origin{name: rrd[3]}, rrd[4]
			if rrd[1] != "AVERAGE" || rrd[2] != "vm" || figure != "memory" && !rrdVCPU.MatchString(figure) {
				continue
			}
			t.scale[cpuColumn], t.scale[memoryColumn] = 1, 1
		} else if isFigureTitle(o.name) {
			return false, nil
		}
		known := slices.IndexFunc(vms, func(vm wideVM) bool { return vm.origin == o })
		switch {
		case o.name == "":
			return true, fmt.Errorf("column %d has no title to name its VM", i+1)
		case known < 0:
			known, vms = len(vms), append(vms, wideVM{origin: o, memory: -1})
		case figure == "":
			return true, fmt.Errorf("two columns are for the VM %s; add them up, or keep one", quote(o.name))
		}
		if figure == "memory" {
			vms[known].memory = i
		} else {
			vms[known].cpus = append(vms[known].cpus, i)
		}
	}
	_, t.scale[timeColumn] = timeColumn.match(header[clock])
	t.header, t.wide, t.index = slices.Clone(header), vms, [roles]int{clock, -1, -1, -1, -1, -1}
	return len(vms) > 0, nil
}

// isFigureTitle reports whether a title is that of a figure, where a VM called cpu1 or ram-2 is not.
func isFigureTitle(title string) bool {
	cpu, _ := cpuColumn.match(title)
	memory, _ := memoryColumn.match(title)
	return max(cpu, memory) >= 0 && !strings.ContainsAny(title, "0123456789")
}

// readWideRow takes a row without its empty last cells. A VM with no figure in it has no sample at its time.
func (b *builder) readWideRow(f file, t *table, row []string, when float64, at place) error {
	amount := func(i int, r role, plain, most float64) (value float64, given bool, err error) {
		if i < 0 || i >= len(row) || isMissing(row[i]) {
			return 0, false, nil
		}
		if value, err = b.parseAmount(row[i], t, r, plain, most, at); err != nil {
			err = fmt.Errorf("column %s: %w", quote(t.header[i]), err)
		}
		return value, true, err
	}
	for _, w := range t.wide {
		need, sampled := 0.0, false
		for _, i := range w.cpus {
			cores, given, err := amount(i, cpuColumn, b.cpuUnit, maxCores)
			if err != nil {
				return err
			}
			need, sampled = need+cores, sampled || given
		}
		if !sampled {
			continue
		}
		memory, _, memoryErr := amount(w.memory, memoryColumn, 1, maxMemory)
		w.file = f.name
		vm, err := b.vm(w.origin)
		if err := cmp.Or(memoryErr, err); err != nil {
			return err
		} else if vm == nil {
			continue
		}
		vm.memory = max(vm.memory, int64(memory))
		if err := b.add(vm, sample{when, float32(need)}); err != nil {
			return err
		}
	}
	return nil
}
