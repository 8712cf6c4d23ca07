package trace

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Job is a parallel job of identical tasks, one for each processor.
type Job struct {
	Submit time.Duration
	// Run is how long it takes alone, and Estimate, never less, what its user asked for.
	Run, Estimate time.Duration
	Tasks         int
	// Need is each task's share of a core.
	Need float64
	// Memory is each task's, in bytes, or zero if the trace does not say.
	Memory int64
}

// The fields of a record that matter here, of swfFields in all. A value of -1 is unknown.
const (
	swfSubmit = 1 + iota
	_
	swfRun
	swfProcessors
	swfCPUTime
	swfMemory
	swfAskedProcessors
	swfAskedTime
	swfAskedMemory
	swfFields = 18
)

func isSWF(f file, head string) bool {
	for line := range strings.Lines(head) {
		line = cleanCell(line)
		if line != "" && line[0] != ';' {
			if _, err := parseSWFRecord(line); err == nil {
				return true
			}
			break
		}
	}
	return strings.HasSuffix(strings.TrimSuffix(strings.ToLower(f.label), ".gz"), ".swf")
}

func parseSWFRecord(line string) (record [swfFields]float64, err error) {
	line, _, _ = strings.Cut(line, ";")
	fields := strings.Fields(line)
	if len(fields) != swfFields {
		return record, fmt.Errorf("a job has %d fields, and this line has %d", swfFields, len(fields))
	}
	for i, field := range fields {
		if record[i], err = strconv.ParseFloat(field, 64); err != nil || !(math.Abs(record[i]) < 1e15) {
			return record, fmt.Errorf("field %d is %s, not a number", i+1, quote(field))
		}
	}
	return record, nil
}

func (b *builder) readSWF(f file) error {
	return b.eachLine(f, func(line string) error {
		if comment, isComment := strings.CutPrefix(line, ";"); isComment {
			b.readSWFHeader(comment)
			return nil
		}
		r, err := parseSWFRecord(line)
		if err != nil {
			return err
		}
		tasks := cmp.Or(max(r[swfProcessors], 0), r[swfAskedProcessors])
		memory := max(r[swfMemory], r[swfAskedMemory], 0) * 1024
		switch {
		case r[swfSubmit] < 0 || r[swfRun] < 0.001 || tasks < 1:
			b.count("{job|jobs} with no submit time, run time or processors {was|were} left out")
			return nil
		case r[swfSubmit] > maxSeconds || r[swfRun] > maxSeconds/100:
			return errors.New("a job may be submitted within 100 years, and run for one")
		case tasks > maxProcessors || memory > maxMemory:
			return fmt.Errorf("a job may have %d processors, with 1 PiB each", maxProcessors)
		case len(b.jobs) == maxJobs:
			return fmt.Errorf("more than the limit of %d jobs", maxJobs)
		}
		job := Job{seconds(r[swfSubmit]), seconds(r[swfRun]), seconds(min(max(r[swfRun], r[swfAskedTime]), maxSeconds/100)), int(tasks), 1, int64(memory)}
		if r[swfCPUTime] > 0 {
			job.Need = min(max(r[swfCPUTime]/r[swfRun], leastTaskNeed), 1)
		} else {
			b.count("{job|jobs} of the whole log {gives|give} no CPU time, and {needs|need} a whole core for each task")
		}
		b.jobs = append(b.jobs, job)
		return nil
	})
}

const (
	maxProcessors = 1_000_000
	leastTaskNeed = 0.01
)

func (b *builder) readSWFHeader(comment string) {
	key, value, _ := strings.Cut(comment, ":")
	value, _, _ = strings.Cut(strings.TrimSpace(value), " ")
	count, err := strconv.Atoi(value)
	if err != nil || count < 1 || count > maxProcessors {
		return
	}
	switch strings.ToLower(strings.TrimSpace(key)) {
	case "maxprocs":
		b.processors = count
	case "maxnodes":
		b.nodes = count
	}
}

func (b *builder) finishJobs(t *Trace) error {
	if len(b.jobs) == 0 {
		return errors.New("no job has a submit time, a run time and processors")
	}
	slices.SortStableFunc(b.jobs, func(a, b Job) int { return cmp.Compare(a.Submit, b.Submit) })
	t.Jobs, t.Processors, t.Nodes = b.jobs, cmp.Or(b.processors, b.nodes), b.nodes
	start := b.jobs[0].Submit
	for i := range t.Jobs {
		t.Jobs[i].Submit -= start
		t.Processors = max(t.Processors, t.Jobs[i].Tasks)
	}
	return nil
}

func seconds(s float64) time.Duration { return time.Duration(math.Round(s*1000)) * time.Millisecond }
