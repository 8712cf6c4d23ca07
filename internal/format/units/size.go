// Package units reads and writes sizes of memory, reads durations, and writes counts.
//
// 4GiB and 4G are binary, 4GB is decimal, and a bare number is MiB, as in xl.cfg. FormatSize
// rounds, for people; ExactSize writes what ParseSize reads back unchanged.
package units

import (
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

// maxSizeText bounds the work of ParseSize and the length of its errors.
const maxSizeText = 64

var unitBytes = map[string]int64{
	"": MiB, "b": 1,
	"k": KiB, "ki": KiB, "kib": KiB, "kb": 1e3,
	"m": MiB, "mi": MiB, "mib": MiB, "mb": 1e6,
	"g": GiB, "gi": GiB, "gib": GiB, "gb": 1e9,
	"t": TiB, "ti": TiB, "tib": TiB, "tb": 1e12,
	"p": PiB, "pi": PiB, "pib": PiB, "pb": 1e15,
}

// ParseSize returns the bytes in a size such as 4GiB, 4G (the same), 4GB (decimal),
// 512B or 4096 (MiB, as in xl.cfg). Units take any letter case and may follow a space.
// A fraction of a byte is rounded to the nearest.
func ParseSize(text string) (int64, error) {
	if len(text) > maxSizeText {
		return 0, fmt.Errorf("%.20q... is too long for a size", text)
	}
	if whole, err := strconv.ParseUint(text, 10, 32); err == nil {
		return int64(whole) * MiB, nil
	}
	trimmed := strings.TrimSpace(text)
	number := strings.TrimRightFunc(trimmed, func(r rune) bool { return 'a' <= r|0x20 && r|0x20 <= 'z' })
	unit, known := unitBytes[strings.ToLower(trimmed[len(number):])]
	number = strings.TrimSpace(number)
	rough, err := strconv.ParseFloat(number, 64)
	switch {
	case !known || strings.Trim(number, "0123456789.+-eE") != "" || strings.Contains(number, "_") ||
		err != nil && !math.IsInf(rough, 0):
		return 0, fmt.Errorf("%q is not a size: write it like 4GiB, 4G, 4GB or 4096 (MiB)", text)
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
