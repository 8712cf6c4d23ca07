// Package units reads and writes values as people type them: sizes, rates, durations, numbers and counts.
// Settings, flags, files and the dashboard are all read through it.
//
// 4GiB and 4G are binary, 4GB is decimal, and a bare number is MiB, as in xl.cfg. FormatSize
// rounds, for people; ExactSize writes what ParseSize reads back unchanged.
package units

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
)

// Binary units, in bytes.
const (
	KiB = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
	PiB
)

// MaxSize is the largest size that ParseSize accepts.
const MaxSize = 1024 * PiB

var unitBytes = map[string]int64{
	"": MiB, "b": 1,
	"k": KiB, "ki": KiB, "kib": KiB, "kb": 1e3,
	"m": MiB, "mi": MiB, "mib": MiB, "mb": 1e6,
	"g": GiB, "gi": GiB, "gib": GiB, "gb": 1e9,
	"t": TiB, "ti": TiB, "tib": TiB, "tb": 1e12,
	"p": PiB, "pi": PiB, "pib": PiB, "pb": 1e15,
}

// ParseSize returns the bytes in a size such as 4GiB, 4G (the same), 4GB (decimal),
// 512B or 4096 (MiB, as in xl.cfg). Units may follow a space, and take any letter case
// but the one that means bits, as in 4Gb. A fraction of a byte is rounded to the nearest.
func ParseSize(text string) (int64, error) {
	if len(text) > maxText {
		return 0, fmt.Errorf("%.20q... is too long for a size", text)
	}
	if whole, err := strconv.ParseUint(text, 10, 32); err == nil {
		return int64(whole) * MiB, nil
	}
	number, unit := splitUnit(text)
	bytesPerUnit, known := unitBytes[strings.ToLower(unit)]
	switch {
	case isDecimal(number) && SaysBits(unit):
		return 0, fmt.Errorf("%q counts bits, and a size is in bytes: write it with a capital B, like 4GiB or 4GB", text)
	case !known || !isDecimal(number):
		return 0, notA("size", text, "4GiB, 4G, 4GB or 4096 (MiB)")
	}
	return scale(text, number, bytesPerUnit)
}

// splitUnit parts a number from the letters that follow it.
func splitUnit(text string) (number, unit string) {
	text = strings.TrimSpace(text)
	number = strings.TrimRightFunc(text, func(r rune) bool { return 'a' <= r|0x20 && r|0x20 <= 'z' })
	return strings.TrimSpace(number), text[len(number):]
}

// SaysBits holds for Gbit, and for Gb, whose writer has minded the letter case. It does not for gb.
func SaysBits(unit string) bool {
	lower := strings.ToLower(unit)
	return strings.HasSuffix(unit, "b") && unit != lower && unitBytes[lower] > 0 || strings.Contains(lower, "bit") && bitUnit.MatchString(unit)
}

func isDecimal(number string) bool {
	_, err := strconv.ParseFloat(number, 64)
	return strings.Trim(number, "0123456789.+-eE") == "" && !errors.Is(err, strconv.ErrSyntax)
}

// notA is the error for a text that has the wrong form.
func notA(kind, text, examples string) error {
	return cmp.Or(checkComma(text), fmt.Errorf("%.64q is not a %s: write it like %s", text, kind, examples))
}

// scale multiplies a decimal number by its unit. Its errors quote text.
func scale(text, number string, unit int64) (int64, error) {
	switch rough, _ := strconv.ParseFloat(number, 64); {
	case rough < 0:
		return 0, fmt.Errorf("%q is negative", text)
	case rough*float64(unit) > MaxSize:
		return 0, fmt.Errorf("%q is too large: the limit is %s", text, FormatSize(MaxSize))
	case rough*float64(unit) < 1<<45:
		return int64(math.Round(rough * float64(unit))), nil
	}
	// A float64 is too coarse for the last byte of a size this large.
	exact, _ := new(big.Rat).SetString(number)
	bytes, err := strconv.ParseInt(exact.Mul(exact, big.NewRat(unit, 1)).FloatString(0), 10, 64)
	return min(bytes, MaxSize), err
}

var binaryUnits = []struct {
	name  string
	bytes int64
}{{"PiB", PiB}, {"TiB", TiB}, {"GiB", GiB}, {"MiB", MiB}, {"KiB", KiB}}

// FormatSize writes a size for people, to two decimals at most: 1.5GiB.
func FormatSize(bytes int64) string {
	for _, unit := range binaryUnits {
		if value := float64(bytes) / float64(unit.bytes); math.Abs(value) >= 1 {
			return strconv.FormatFloat(math.Round(value*100)/100, 'f', -1, 64) + unit.name
		}
	}
	return strconv.FormatInt(bytes, 10) + "B"
}

// ExactSize writes a size so that ParseSize returns the same bytes: 1536MiB.
func ExactSize(bytes int64) string {
	for _, unit := range binaryUnits {
		if bytes != 0 && bytes%unit.bytes == 0 {
			return strconv.FormatInt(bytes/unit.bytes, 10) + unit.name
		}
	}
	return strconv.FormatInt(bytes, 10) + "B"
}
