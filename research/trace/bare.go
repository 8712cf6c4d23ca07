package trace

import (
	"regexp"
	"slices"
)

// bareTable is a layout that has no header, and is known by its first row.
type bareTable struct {
	width int
	index [roles]int
	// cpuScale is 0 where the layout does not fix the unit.
	cpuScale float64
	// name, if set, is the form of a VM's name.
	name *regexp.Regexp
	note string
}

var bareTables = []bareTable{
	{4, [roles]int{0, 1, 2, 3, -1, -1}, 0, nil, "with no header, the columns are time, VM, CPU and memory"},
	{5, [roles]int{0, 1, 4, -1, -1, -1}, percent, regexp.MustCompile(`[^\d.,]`),
		"with no header, five columns are Azure's readings: time, VM, and least, most and mean CPU; the mean counts as percent of one core"},
	{9, [roles]int{1, 0, 2, -1, -1, -1}, percent, regexp.MustCompile(`^m_\d+$`),
		"these are Alibaba's machines; the CPU of each counts as percent of one core"},
	{11, [roles]int{2, 0, 3, -1, -1, -1}, percent, regexp.MustCompile(`^c_\d+$`),
		"these are Alibaba's containers; the CPU of each counts as percent of one core"},
}

// takeBare gives the table the layout that a row of samples fits, if any. Written counts the row's empty last cells too.
func (t *table) takeBare(row []string, written int) (taken bool) {
	for _, bare := range bareTables {
		figures := max(bare.index[timeColumn], bare.index[vmColumn]) + 1
		if len(row) != bare.width && (bare.name == nil || written != bare.width) || len(row) <= bare.index[cpuColumn] ||
			!isTime(row[bare.index[timeColumn]]) || !isNumber(row[bare.index[cpuColumn]]) ||
			bare.name != nil && !bare.name.MatchString(row[bare.index[vmColumn]]) ||
			slices.ContainsFunc(row[figures:], func(cell string) bool { return cell != "" && !isNumber(cell) }) {
			continue
		}
		t.width, t.index, t.scale[cpuColumn], t.note = bare.width, bare.index, bare.cpuScale, bare.note
		return true
	}
	return false
}

func isTime(cell string) bool {
	_, err := new(builder).parseTime(cell, 0, place{})
	return err == nil
}

func isNumber(cell string) bool {
	_, _, err := new(builder).parseNumber(cell, ',', place{})
	return err == nil
}
