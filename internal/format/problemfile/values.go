package problemfile

import (
	"math"
	"strconv"

	"github.com/vcsched/vcsched/internal/format/strictyaml"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

const (
	maxNameBytes = 1024
	maxCores     = 1e6
	minPriority  = 1e-3
	maxPriority  = 1e3
	maxMaxMoves  = 1e9
	maxMemory    = units.PiB
)

func checkVersion(v value) error {
	number, err := v.Float()
	if err == nil && number != version {
		return v.Errorf("this vcsched reads version %d of the format, not %v: use a newer one", version, number)
	}
	return err
}

func optionalName(v value) (string, error) {
	text, err := v.Text()
	if len(text) > maxNameBytes {
		return "", v.Errorf("%s is longer than the limit of %d bytes", strictyaml.Quote(text), maxNameBytes)
	}
	return text, err
}

func name(v value) (string, error) {
	text, err := optionalName(v)
	if err == nil && text == "" {
		return "", v.Errorf("a name cannot be empty")
	}
	return text, err
}

// uniqueName returns a reader of names that keeps their lines, and refuses a repeat.
func uniqueName(kind string, lines map[string]int) func(value) (string, error) {
	return func(v value) (string, error) {
		text, err := name(v)
		if first, repeated := lines[text]; repeated {
			return "", v.Errorf("duplicate %s name %s, first used on line %d", kind, strictyaml.Quote(text), first)
		}
		lines[text] = v.Line()
		return text, err
	}
}

func oneOrList(read func(value) (string, error)) func(value) ([]string, error) {
	return func(v value) (names []string, err error) {
		err = v.OneOrList(func(item value) error {
			name, err := read(item)
			names = append(names, name)
			return err
		})
		return names, err
	}
}

// upTo reads a number from 0 to limit.
func upTo(v value, limit float64) (float64, error) {
	number, err := v.Float()
	switch {
	case number < 0:
		return 0, v.Errorf("%v is negative", number)
	case number > limit:
		return 0, v.Errorf("%v is too large: the limit is %s", number, strconv.FormatFloat(limit, 'f', -1, 64))
	}
	return math.Abs(number), err // -0 becomes 0
}

func cores(v value) (sched.Cores, error) {
	number, err := upTo(v, maxCores)
	return sched.Cores(number), err
}

func weight(v value) (float64, error) { return upTo(v, maxCores) }

func fraction(v value) (float64, error) { return upTo(v, 1) }

// factor returns a reader of a number whose default is 1.
func factor(least, most float64) func(value) (float64, error) {
	return func(v value) (float64, error) {
		number, err := upTo(v, most)
		if err == nil && number < least {
			return 0, v.Errorf("%v is too small: the least is %v, and the default is 1", number, least)
		}
		return number, err
	}
}

func whole(least, most float64) func(value) (int, error) {
	return func(v value) (int, error) {
		number, err := upTo(v, most)
		switch {
		case number != math.Trunc(number):
			return 0, v.Errorf("%v is not a whole number", number)
		case err == nil && number < least:
			return 0, v.Errorf("%v is too small: the least is %v", number, least)
		}
		return int(number), err
	}
}

func maxMoves(v value) (*int, error) {
	number, err := whole(0, maxMaxMoves)(v)
	return &number, err
}

func budget(v value) (*sched.Bytes, error) {
	bytes, err := v.Size()
	return new(sched.Bytes(bytes)), err
}

// summedSize returns a reader of sizes that also bounds their sum, so that no sum overflows.
func summedSize() func(value) (sched.Bytes, error) {
	var sum int64
	return func(v value) (sched.Bytes, error) {
		bytes, err := v.Size()
		if bytes > maxMemory {
			return 0, v.Errorf("%s is too large: the limit is %s, and a bare number counts MiB",
				units.FormatSize(bytes), units.FormatSize(maxMemory))
		}
		sum += bytes
		if sum > units.MaxSize {
			return 0, v.Errorf("the total so far is too large: the limit is %s", units.FormatSize(units.MaxSize))
		}
		return sched.Bytes(bytes), err
	}
}

func positive(read func(value) (sched.Bytes, error)) func(value) (sched.Bytes, error) {
	return func(v value) (sched.Bytes, error) {
		bytes, err := read(v)
		if err == nil && bytes == 0 {
			return 0, v.Errorf("must be above 0")
		}
		return bytes, err
	}
}
