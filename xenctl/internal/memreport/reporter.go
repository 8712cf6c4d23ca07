package memreport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"
)

const (
	// SamplePeriod is the time between a Reporter's Ticks.
	SamplePeriod = 500 * time.Millisecond
	// heartbeat is the longest time between reports.
	heartbeat = 5 * time.Second
	// A change is news if it is one part in newsworthy of the guest's memory, or of full pressure.
	newsworthy = 100
)

// Reporter samples a Linux kernel. It allocates next to nothing, since it must go on when memory is short.
type Reporter struct {
	// Meminfo is /proc/meminfo. Pressure is /proc/pressure/memory, and may be nil.
	Meminfo, Pressure io.ReaderAt
	Ticks             <-chan time.Time
	// Write sets Key.
	Write func(ctx context.Context, value string) error

	buffer [256]byte
}

// Run reports until ctx ends, or until it cannot. It then takes the report back.
func (r *Reporter) Run(ctx context.Context) error {
	var last Report
	var written time.Time
	for {
		report, err := r.sample()
		if err == nil && (time.Since(written) >= heartbeat || report.differs(last)) {
			report.Serial = last.Serial%math.MaxUint32 + 1
			last, written, err = report, time.Now(), r.Write(ctx, report.String())
		}
		if err == nil {
			select {
			case <-r.Ticks:
				continue
			case <-ctx.Done():
			}
		}
		parting, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		_ = r.Write(parting, "") // if it stays, the host sees it age
		cancel()
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
}

func (r Report) differs(last Report) bool {
	apart := func(a, b, whole uint64) bool { return max(a, b)-min(a, b) >= whole/newsworthy }
	return apart(r.UsedKiB, last.UsedKiB, r.TotalKiB()) || apart(r.AvailableKiB, last.AvailableKiB, r.TotalKiB()) ||
		apart(r.Pressure, last.Pressure, FullPressure)
}

func (r *Reporter) sample() (Report, error) {
	text, err := r.read(r.Meminfo)
	if err != nil {
		return Report{}, fmt.Errorf("reading /proc/meminfo: %w", err)
	}
	total, hasTotal := numberAfter(text, "MemTotal:")
	available, hasAvailable := numberAfter(text, "MemAvailable:")
	if !hasTotal || !hasAvailable {
		return Report{}, errors.New("/proc/meminfo lacks MemTotal or MemAvailable, which came with Linux 3.14")
	}
	available = min(available, total)
	report := Report{UsedKiB: uint64(total - available), AvailableKiB: uint64(available)}
	if r.Pressure != nil {
		text, _ = r.read(r.Pressure) // a kernel booted with psi=0 may have the file, and refuse to read it
		percent, _ := numberAfter(text, "some avg10=")
		report.Pressure = uint64(math.Round(min(percent, 100) / 100 * FullPressure))
	}
	return report, nil
}

// read returns the start of a file, until the next call.
func (r *Reporter) read(file io.ReaderAt) ([]byte, error) {
	n, err := file.ReadAt(r.buffer[:], 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return r.buffer[:n], err
}

func numberAfter(text []byte, label string) (float64, bool) {
	_, rest, found := bytes.Cut(text, []byte(label))
	word, _, _ := bytes.Cut(bytes.TrimLeft(rest, " "), []byte(" "))
	n, err := strconv.ParseFloat(string(word), 64)
	return n, found && err == nil
}
