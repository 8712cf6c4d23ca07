package trace

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// xentopDelay is the time between xentop's samples, unless it was run with -d.
const xentopDelay = 3 * time.Second

var (
	// A time stamp of the operator's may come before each line.
	xentopHeader = regexp.MustCompile(`^(.*?)\s*\bNAME\s+STATE\s+CPU\(sec\)\s+CPU\(%\)\s+MEM\(k\)`)
	xentopRow    = regexp.MustCompile(`^(.+?)\s+[-dsbcpr]{6}\s+\d+\s+(\d+(?:[.,]\d+)?)\s+(\d+)\s`)
)

func isXentop(lines []string) bool { return slices.ContainsFunc(lines, xentopHeader.MatchString) }

// xentopReader gathers one frame at a time: the lines that xentop printed at one moment.
type xentopReader struct {
	*builder
	file file
	// stampWords is how many words the stamp before each line has.
	stampWords  int
	afterHeader bool
	// nextStamp is the latest that the operator wrote, and stamp that of the open frame.
	nextStamp, stamp string
	at               float64
	frame            []xentopLine
	framesRead       int
}

type xentopLine struct {
	name   string
	need   float64
	memory int64
}

// readXentop reads the output of xentop -b, with or without stamps on each line or between frames.
func (b *builder) readXentop(f file) error {
	x := &xentopReader{builder: b, file: f}
	if err := b.eachLine(f, x.readLine); err != nil {
		return err
	}
	if err := x.closeFrame(); err != nil {
		return fmt.Errorf("%s: %w", f.label, err)
	}
	if x.framesRead == 0 {
		return fmt.Errorf("%s shows no CPU use, as xentop's first sample never does; run it with -i 2 or more", f.label)
	}
	return nil
}

func (x *xentopReader) readLine(line string) error {
	if header := xentopHeader.FindStringSubmatch(line); header != nil {
		x.stampWords, x.afterHeader, x.nextStamp = len(strings.Fields(header[1])), true, cmp.Or(header[1], x.nextStamp)
		return nil
	}
	row := xentopRow.FindStringSubmatch(line)
	if row == nil {
		if isTime(withoutBrackets(line)) {
			x.nextStamp = line
		} else {
			x.count("lines are about no domain's CPU, and were left out")
		}
		return nil
	}
	words := strings.Fields(row[1])
	if len(words) <= x.stampWords {
		return errors.New("it lacks the time stamp that the header has")
	}
	name := strings.Join(words[x.stampWords:], " ")
	// A header alone starts no frame, since xentop -r repeats it for each domain.
	if x.afterHeader && x.has(name) {
		if err := x.closeFrame(); err != nil {
			return err
		}
	}
	for short, n := name, 2; x.has(name); n++ {
		x.note("xentop cut several names to the same ten letters, and they are numbered in its order; xentop -f prints them whole")
		name = fmt.Sprint(short, "#", n)
	}
	if len(x.frame) == 0 {
		x.stamp, x.nextStamp = x.nextStamp, ""
	}
	points, _ := strconv.ParseFloat(strings.Replace(row[2], ",", ".", 1), 64)
	kib, _ := strconv.ParseFloat(row[3], 64)
	if points*percent > maxCores || kib > maxMemory>>10 || len(x.frame) >= maxDomains {
		return errors.New("its CPU, its memory or the number of domains is more than a host can have")
	}
	x.frame, x.afterHeader = append(x.frame, xentopLine{name, points * percent, int64(kib) << 10}), false
	return nil
}

// maxDomains bounds a frame.
const maxDomains = 4096

func (x *xentopReader) has(name string) bool {
	return slices.ContainsFunc(x.frame, func(line xentopLine) bool { return line.name == name })
}

func (x *xentopReader) closeFrame() (err error) {
	frame := x.frame
	x.frame = x.frame[:0]
	if x.stamp != "" {
		if x.at, err = x.parseTime(withoutBrackets(x.stamp), 0, place{file: x.file.label}); err != nil {
			return err
		}
	}
	// xentop needs two samples for a rate, and shows zeros for its first.
	if !slices.ContainsFunc(frame, func(line xentopLine) bool { return line.need > 0 }) {
		return nil
	}
	if x.stamp == "" {
		x.at += x.interval.Seconds()
		x.note(fmt.Sprintf("samples with no time stamp are taken to be %v apart; --interval gives xentop's -d", x.interval))
	}
	x.framesRead++
	for _, line := range frame {
		vm, err := x.vm(origin{name: line.name, place: x.file.name})
		if err != nil {
			return err
		} else if vm == nil {
			continue
		}
		vm.memory = max(vm.memory, line.memory)
		if err := x.add(vm, sample{x.at, float32(line.need)}); err != nil {
			return err
		}
	}
	return nil
}

func withoutBrackets(stamp string) string { return strings.Trim(stamp, "[]#-=: ") }
