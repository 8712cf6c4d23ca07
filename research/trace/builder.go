package trace

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/sched"
)

// maxPending is how many samples wait in memory to go to the spool, VM by VM.
const maxPending = 1 << 19

// builder gathers samples, in any order, or jobs.
type builder struct {
	text      *bufio.Reader
	format    Format
	firstFile string
	notes     []string
	counts    map[string]int

	dateOrder, decimalMark convention
	clock                  clock
	// separator is that of the table being read.
	separator rune
	// cpuUnit is the cores that a bare figure of 1 stands for.
	cpuUnit  float64
	interval time.Duration

	// vms has a nil for a control domain.
	vms         map[origin]*series
	names       map[string]bool
	spellings   sched.Spellings
	raw, sorted spool
	pending     int

	jobs              []Job
	processors, nodes int
}

type series struct {
	origin
	// first and last are times, as they were written.
	first, last float64
	memory      int64
	count       int
	stored      []extent
	pending     []sample
	// shift is added to its times.
	shift float64
}

func newBuilder(options Options) *builder {
	return &builder{
		text: bufio.NewReaderSize(nil, maxLine), counts: map[string]int{}, vms: map[origin]*series{}, names: map[string]bool{}, spellings: sched.Spellings{},
		dateOrder: convention{given: options.DateOrder}, decimalMark: convention{given: options.DecimalMark},
		cpuUnit: cmp.Or(scales[cpuColumn][options.CPUUnit], 1), interval: cmp.Or(options.Interval, xentopDelay),
	}
}

func (b *builder) close() {
	b.raw.Close()
	b.sorted.Close()
}

func (b *builder) note(text string) {
	if !slices.Contains(b.notes, text) {
		b.notes = append(b.notes, text)
	}
}

// bareCPU returns cpuUnit, and says so where that is only the default.
func (b *builder) bareCPU() float64 {
	if b.cpuUnit == 1 {
		b.note("a bare CPU figure is in cores; for percent of a core, give --cpu-unit percent")
	}
	return b.cpuUnit
}

const (
	noCPU  = "{row has|rows have} no CPU; the VM's last value holds"
	totals = "{row of totals was|rows of totals were} left out"
)

var oneOrMany = regexp.MustCompile(`\{(.*?)\|(.*?)\}`)

// count adds one to a note that starts with a number, and has {singular|plural} forms.
func (b *builder) count(text string) { b.counts[text]++ }

// vm returns nil for a control domain, whose load is not the guests' to share.
func (b *builder) vm(o origin) (*series, error) {
	if vm, known := b.vms[o]; known {
		return vm, nil
	}
	name := o.name
	if len(b.names) == maxVMs && !b.names[name] || len(b.vms) == maxOrigins {
		return nil, fmt.Errorf("more than the limit of %d VMs, or of %d series", maxVMs, maxOrigins)
	}
	if len(o.uuid)+len(o.place) > 8*maxName {
		return nil, fmt.Errorf("the labels of %s are longer than the limit of %d bytes", quote(name), 8*maxName)
	}
	if len(name) > maxName {
		return nil, fmt.Errorf("the name %s is longer than the limit of %d bytes", quote(name), maxName)
	}
	if !utf8.ValidString(name) {
		return nil, fmt.Errorf("the name %s is not UTF-8: save the file as UTF-8", quote(name))
	}
	o = origin{strings.Clone(name), strings.Clone(o.uuid), strings.Clone(o.place), o.file}
	if isControlDomain(name, o.uuid, o.place) {
		b.note("Domain-0 was left out, since it is no VM")
		b.vms[o] = nil
		return nil, nil
	}
	vm := &series{origin: o, first: math.Inf(1), last: math.Inf(-1)}
	if !b.names[name] && b.spellings.First(vm.name) != name {
		b.count("{VM's name differs|VMs' names differ} from another's only in case, spaces or Unicode form, and {counts|count} as another VM")
	}
	b.vms[o], b.names[o.name] = vm, true
	return vm, nil
}

func (b *builder) add(vm *series, s sample) (err error) {
	vm.count, vm.first, vm.last = vm.count+1, min(vm.first, s.at), max(vm.last, s.at)
	if vm.count > maxSeries {
		return tooManySamples(vm)
	}
	vm.pending = append(vm.pending, s)
	b.pending++
	if b.pending < max(maxPending, 16*len(b.vms)) {
		return nil
	}
	b.pending = 0
	for _, vm := range b.vms {
		if vm != nil && len(vm.pending) > 0 && err == nil {
			var stored extent
			stored, err = b.raw.store(vm.pending)
			vm.stored, vm.pending = append(vm.stored, stored), nil
		}
	}
	return err
}

func tooManySamples(vm *series) error {
	return fmt.Errorf("VM %s has more than the limit of %d samples", quote(vm.name), maxSeries)
}

// samples returns a VM's samples in order of time, in seconds. Of several at one time it keeps the last.
func (b *builder) samples(vm *series, buffer []sample) (samples []sample, err error) {
	samples = buffer[:0]
	for _, stored := range vm.stored {
		if samples, err = b.raw.load(samples, stored); err != nil {
			return nil, err
		}
	}
	samples = append(samples, vm.pending...)
	for i := range samples {
		samples[i].at = b.clock.seconds(samples[i].at) + vm.shift
	}
	slices.SortStableFunc(samples, func(a, b sample) int { return cmp.Compare(a.at, b.at) })
	slices.Reverse(samples)
	samples = slices.CompactFunc(samples, func(a, b sample) bool { return a.at == b.at })
	slices.Reverse(samples)
	return samples, nil
}

func (b *builder) finish() (*Trace, error) {
	t := &Trace{Format: b.format, spool: &b.sorted}
	finish := b.finishVMs
	if b.format == SWF {
		finish = b.finishJobs
	}
	if err := finish(t); err != nil {
		return nil, err
	}
	t.Notes = b.notes
	for _, text := range slices.Sorted(maps.Keys(b.counts)) {
		form := "$2"
		if b.counts[text] == 1 {
			form = "$1"
		}
		t.Notes = append(t.Notes, fmt.Sprintf("%d %s", b.counts[text], oneOrMany.ReplaceAllString(text, form)))
	}
	return t, b.raw.Close()
}

func (b *builder) finishVMs(t *Trace) (err error) {
	if note := b.clock.settle(); note != "" {
		b.note(note)
	}
	vms, err := b.identify()
	if err != nil {
		return err
	}
	vms = slices.DeleteFunc(vms, func(vm *series) bool {
		total := vm.count == 1 && isTotal(vm.name)
		if total {
			b.count(totals)
		}
		return total
	})
	if len(vms) == 0 {
		return errors.New("it holds no samples")
	}
	if b.format == PlanetLab {
		b.queueDays(vms)
	}
	start, step, err := b.measure(vms)
	if err != nil {
		return err
	}
	t.Step = step
	folder := b.sharedFolder(vms)
	var samples []sample
	for _, s := range vms {
		if samples, err = b.samples(s, samples); err != nil {
			return err
		}
		if repeats := s.count - len(samples); repeats > 0 {
			b.counts["{row repeats|rows repeat} a VM and a time; the last of each counts"] += repeats
		}
		if len(samples) == 1 {
			b.count("{VM has|VMs have} only one sample: is a name misspelt?")
		}
		vm := VM{Name: strings.TrimPrefix(s.name, folder), Memory: s.memory}
		for i := range samples {
			samples[i].at = seconds(samples[i].at - start).Seconds()
			vm.Mean += float64(samples[i].need) / float64(len(samples))
			vm.Peak = max(vm.Peak, float64(samples[i].need))
		}
		vm.Start, vm.End = seconds(samples[0].at), seconds(samples[len(samples)-1].at)+step
		if vm.samples, err = b.sorted.store(samples); err != nil {
			return err
		}
		s.pending = nil
		t.VMs, t.Steps = append(t.VMs, vm), max(t.Steps, int((vm.End+step/2-1)/step))
	}
	return nil
}

// measure finds when the trace starts, and its step: the median of the VMs' median intervals.
func (b *builder) measure(vms []*series) (start float64, step time.Duration, err error) {
	first, last := math.Inf(1), math.Inf(-1)
	var samples []sample
	var medians, intervals []float64
	count := 0
	for _, vm := range vms {
		count += vm.count
		if samples, err = b.samples(vm, samples); err != nil {
			return 0, 0, err
		}
		first, last, intervals = min(first, samples[0].at), max(last, samples[len(samples)-1].at), intervals[:0]
		for i, s := range samples[1:] {
			intervals = append(intervals, s.at-samples[i].at)
		}
		if len(intervals) > 0 {
			medians = append(medians, stats.Median(intervals))
		}
	}
	if last-first > maxSeconds {
		return 0, 0, errors.New("its times span more than 100 years: is one of them mistyped?")
	}
	if len(medians) == 0 {
		return 0, 0, errors.New("no VM has samples at two different times")
	}
	step = max(seconds(stats.Median(medians)), time.Millisecond)
	if (last-first)/step.Seconds() > maxSteps {
		return 0, 0, fmt.Errorf("its samples are %s apart and span %s, more than the limit of %d steps: is a time mistyped?",
			units.FormatDuration(step), units.FormatDuration(seconds(last-first)), maxSteps)
	}
	if steps := (last - first) / step.Seconds(); steps > maxEmptySteps*float64(count) && steps > maxEmptySteps*100 {
		return 0, 0, fmt.Errorf("its %d samples are %s apart, but span %s: is a time mistyped?", count, units.FormatDuration(step), units.FormatDuration(seconds(last-first)))
	}
	return first, step, nil
}

// sharedFolder is the folder that holds all the files, if VMs are named after files.
func (b *builder) sharedFolder(vms []*series) string {
	folder := path.Dir(vms[0].name) + "/"
	if b.format != PlanetLab && b.format != Bitbrains || slices.ContainsFunc(vms, func(vm *series) bool { return !strings.HasPrefix(vm.name, folder) }) {
		return ""
	}
	return folder
}
