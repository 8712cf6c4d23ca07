package trace

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
)

// Format names a kind of trace.
type Format string

// The formats.
const (
	PlanetLab  Format = "PlanetLab"
	Bitbrains  Format = "Bitbrains"
	CSV        Format = "CSV"
	SWF        Format = "SWF"
	Xentop     Format = "xentop"
	VirtTop    Format = "virt-top"
	Prometheus Format = "Prometheus"
)

// Limits on a trace.
const (
	maxVMs = 200_000
	// maxOrigins counts a VM once for each host and file that it is in.
	maxOrigins = 2_000_000
	maxSteps   = 2_000_000
	// maxEmptySteps is for each sample, in a long trace.
	maxEmptySteps = 1000
	maxSeries     = 10_000_000
	maxJobs       = 10_000_000
	maxLine       = 64 << 10
	maxName       = 512
	maxCores      = 100_000
	maxMemory     = 1 << 50
	maxSeconds    = 100 * 365 * 24 * 3600
)

// Options settle what a table leaves ambiguous. The zero value works each out from the table.
type Options struct {
	// DateOrder is "dmy" or "mdy".
	DateOrder string
	// DecimalMark is "." or ",".
	DecimalMark string
	// CPUUnit is "cores" or "percent", for figures that name no unit.
	CPUUnit string
	// Interval is the time between xentop's samples, where they have no stamps.
	Interval time.Duration
}

// Check refuses a value that is not one of the choices.
func (o Options) Check() error {
	if o.DateOrder != "" && o.DateOrder != dayFirst && o.DateOrder != monthFirst {
		return fmt.Errorf("the date order is %q; use %s or %s", o.DateOrder, dayFirst, monthFirst)
	}
	if o.DecimalMark != "" && o.DecimalMark != "." && o.DecimalMark != "," {
		return fmt.Errorf(`the decimal mark is %q; use "." or ","`, o.DecimalMark)
	}
	if o.CPUUnit != "" && o.CPUUnit != "cores" && o.CPUUnit != "percent" {
		return fmt.Errorf("the CPU unit is %q; use cores or percent", o.CPUUnit)
	}
	if o.Interval < 0 || o.Interval > 24*time.Hour {
		return fmt.Errorf("the interval is %v, and may be up to 24h", units.FormatDuration(o.Interval))
	}
	return nil
}

// Trace holds either VMs or jobs. Times count from its start.
type Trace struct {
	Format Format
	// Notes say how the reader took what was missing or odd.
	Notes []string

	// VMs are in order of name.
	VMs []VM
	// Step is the usual time between a VM's samples, and Steps of them cover the trace.
	Step  time.Duration
	Steps int

	// Jobs are in order of submission.
	Jobs []Job
	// Processors is the size of the machine that ran the jobs, and Nodes, if not zero, its number of hosts.
	Processors, Nodes int

	spool *spool
}

// VM is a guest, which lives from its first sample until a step after its last.
type VM struct {
	Name string
	// Memory is the most that it was given, in bytes, or zero if the trace does not say.
	Memory     int64
	Start, End time.Duration
	// Mean and Peak are of its need, in cores.
	Mean, Peak float64

	samples extent
}

// Open reads the trace in a file, a folder or a tar archive, gzipped or not. Close it after use.
func Open(path string, options Options) (*Trace, error) {
	return read(path, options, func(visit visitor) error { return walkPath(path, visit) })
}

// Read is Open for a stream. The name is for errors.
func Read(name string, r io.Reader, options Options) (*Trace, error) {
	input := recording{source: r}
	defer input.kept.Close()
	return read(name, options, func(visit visitor) error { return walkFile(file{label: name}, input.fromStart(), visit) })
}

// read goes through the input a second time if a late row shows how to read earlier ones.
func read(name string, options Options, walk func(visitor) error) (*Trace, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	for {
		b := newBuilder(options)
		err := walk(b.readFile)
		again := b.dateOrder.guessedWrong() || b.decimalMark.guessedWrong()
		if err == nil && !again {
			err = cmp.Or(b.decimalMark.unresolved(), b.dateOrder.unresolved())
		}
		if err == nil && !again {
			var trace *Trace
			if trace, err = b.finish(); err == nil {
				return trace, nil
			}
			err = fmt.Errorf("%s: %w", name, err)
		}
		b.close()
		if !again {
			return nil, err
		}
		options.DateOrder, options.DecimalMark = cmp.Or(options.DateOrder, b.dateOrder.proven()), cmp.Or(options.DecimalMark, b.decimalMark.proven())
	}
}

// Close frees the samples.
func (t *Trace) Close() error { return t.spool.Close() }

// Duration is the time that a trace of VMs covers.
func (t *Trace) Duration() time.Duration { return time.Duration(t.Steps) * t.Step }
