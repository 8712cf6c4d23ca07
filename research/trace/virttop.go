package trace

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/vcsched/vcsched/internal/format/textfile"
)

// virtTopHeader finds the header of virt-top --csv, and the separator that a spreadsheet may have given it.
var virtTopHeader = regexp.MustCompile(`(?i)Physical CPUs\W*?([,;\t|]).*Domain ID\W+Domain name`)

// virtTopReader reads a row for each moment: the host's columns, and then for each domain those that the header names once.
type virtTopReader struct {
	*builder
	// hostTitles and domainTitles are in lower case.
	hostTitles, domainTitles []string
	// last is the time of the row before, and days the midnights that have passed.
	last, days float64
	host       string
	// measured is false in the first row of a run, which has no use yet.
	measured bool
}

func (b *builder) readVirtTop(f file, separator rune) error {
	b.separator = separator
	v, input := &virtTopReader{builder: b}, &rationed{Reader: b.text, spent: errors.New("longer than the limit of 1 MiB, or a quote is not closed")}
	rows := newRowReader(input, separator)
	for at := (place{file: f.label}); ; {
		input.left = 1 << 20
		row, err := rows.Read()
		if err == io.EOF {
			return nil
		} else if err != nil {
			return &textfile.Error{Name: f.label, Line: at.line + 1, Err: err}
		}
		at.line, _ = rows.FieldPos(0)
		if err := v.readRow(cleanRow(row), at); err != nil {
			return at.errorf("%w", err)
		}
	}
}

func (v *virtTopReader) readRow(row []string, at place) error {
	if split := slices.IndexFunc(row, func(cell string) bool { return strings.EqualFold(cell, "Domain ID") }); split >= 0 && slices.ContainsFunc(row, isPhysicalCPUs) {
		titles := strings.Split(strings.ToLower(strings.Join(row, "\x00")), "\x00")
		v.hostTitles, v.domainTitles, v.measured = titles[:split], titles[split:], false
		if !slices.Contains(v.domainTitles, "%cpu") {
			return errors.New("its domains have no %CPU; run virt-top without --no-csv-cpu")
		}
		return nil
	}
	if v.hostTitles == nil || len(row) < len(v.hostTitles) {
		return nil
	}
	when, err := v.parseTime(titled(v.hostTitles, row, "time"), 0, at)
	if err != nil {
		return err
	}
	if host := titled(v.hostTitles, row, "hostname"); host != v.host {
		v.host, v.days = host, 0
	} else if when < v.last-day/2 {
		v.days++
	} else if when < v.last && v.measured {
		return errors.New("its time is before that of the row above; virt-top writes no date, so keep the rows in their order")
	}
	if v.last = when; !v.measured {
		v.measured = true
		return nil
	}
	cpus, err := figure(v.hostTitles, row, "physical cpus", maxCores)
	if err != nil {
		return err
	}
	for domain := range slices.Chunk(row[len(v.hostTitles):], len(v.domainTitles)) {
		if err := v.readDomain(domain, when+v.days*day, cpus); err != nil {
			return err
		}
	}
	return nil
}

func isPhysicalCPUs(title string) bool { return strings.EqualFold(title, "Physical CPUs") }

func (v *virtTopReader) readDomain(cells []string, when, hostCPUs float64) error {
	o := origin{name: titled(v.domainTitles, cells, "domain name"), place: v.host}
	if o.name == "" || isMissing(titled(v.domainTitles, cells, "%cpu")) {
		v.count(noCPU)
		return nil
	}
	// The percentage is of all the host's CPUs.
	points, err := figure(v.domainTitles, cells, "%cpu", 1000)
	if err != nil {
		return err
	}
	vm, err := v.vm(o)
	if vm == nil {
		return err
	}
	// Whatever its title says, this column is in KiB.
	if !isMissing(titled(v.domainTitles, cells, "mem (bytes)")) {
		kib, err := figure(v.domainTitles, cells, "mem (bytes)", maxMemory>>10)
		if err != nil {
			return err
		}
		vm.memory = max(vm.memory, int64(kib)<<10)
	}
	return v.add(vm, sample{when, float32(points * percent * hostCPUs)})
}

func titled(titles, cells []string, title string) string {
	if i := slices.Index(titles, title); i >= 0 && i < len(cells) {
		return cells[i]
	}
	return ""
}

// figure reads a number as virt-top writes it, or with a decimal comma.
func figure(titles, cells []string, title string, most float64) (float64, error) {
	text := titled(titles, cells, title)
	value, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err != nil || !(value >= 0 && value <= most) {
		return 0, fmt.Errorf("the %s %s is not a plain number from 0 to %g", title, quote(text), most)
	}
	return value, nil
}
