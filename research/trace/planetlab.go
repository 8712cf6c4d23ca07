package trace

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
)

const planetLabStep = 300

func isPlanetLab(lines []string) bool {
	first := slices.IndexFunc(lines, func(line string) bool { return cleanCell(line) != "" && line[0] != '#' })
	if first < 0 {
		return false
	}
	_, err := strconv.ParseFloat(cleanCell(lines[first]), 64)
	return err == nil
}

// readPlanetLab reads one VM's day: a percentage of a core on each line.
func (b *builder) readPlanetLab(f file) error {
	vm, err := b.vm(origin{name: f.vmName()})
	if vm == nil {
		return fmt.Errorf("%s: %w", f.label, err)
	}
	return b.eachLine(f, func(line string) error {
		if line[0] == '#' {
			return nil
		}
		percent, err := strconv.ParseFloat(strings.Replace(line, ",", ".", 1), 64)
		if err != nil || !(percent >= 0 && percent <= 100) {
			return fmt.Errorf("%s is not a CPU percentage from 0 to 100", quote(line))
		}
		return b.add(vm, sample{float64(vm.count * planetLabStep), float32(percent / 100)})
	})
}

// queueDays makes each folder's day start when the one before it ends.
func (b *builder) queueDays(vms []*series) {
	lengths := map[string]int{}
	for _, vm := range vms {
		lengths[path.Dir(vm.name)] = max(lengths[path.Dir(vm.name)], vm.count)
	}
	starts, next := map[string]int{}, 0
	for _, vm := range vms {
		day := path.Dir(vm.name)
		if _, known := starts[day]; !known {
			starts[day], next = next, next+lengths[day]
		}
		vm.shift = float64(starts[day] * planetLabStep)
	}
	if len(starts) > 1 {
		b.note(fmt.Sprintf("%d days play one after another, each with its own VMs", len(starts)))
	}
}
