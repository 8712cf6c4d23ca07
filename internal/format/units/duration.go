package units

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
)

var durationPart = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)[\s\pZ]*(\pL+)[\s\pZ]*`)

// goUnits has time.ParseDuration's name for each unit but days. M is absent, since it may be months.
var goUnits = map[string]string{
	"ns": "ns", "us": "us", "µs": "us", "μs": "us", "ms": "ms",
	"s": "s", "sec": "s", "secs": "s", "second": "s", "seconds": "s",
	"m": "m", "min": "m", "mins": "m", "minute": "m", "minutes": "m",
	"h": "h", "hr": "h", "hrs": "h", "hour": "h", "hours": "h",
}

// ParseDuration reads numbers with their units, like 90s, 2h30m, 1.5d or 30 min. Only 0 needs no unit.
func ParseDuration(text string) (time.Duration, error) {
	rest, negative := strings.CutPrefix(strings.TrimPrefix(strings.TrimSpace(text), "+"), "-")
	if rest == "0" {
		return 0, nil
	}
	var sum time.Duration
	for more := true; more; more = rest != "" {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil || part[2] == "M" || len(text) > maxText {
			return 0, notA("duration", text, "90s, 2h30m or 1d")
		}
		unit, times := strings.ToLower(part[2]), time.Duration(1)
		if unit == "d" || unit == "day" || unit == "days" {
			unit, times = "h", 24
		}
		if goUnits[unit] == "" {
			return 0, notA("duration", text, "90s, 2h30m or 1d")
		}
		length, err := time.ParseDuration(part[1] + goUnits[unit])
		if err != nil || length > (math.MaxInt64-sum)/times {
			return 0, fmt.Errorf("%q is too long a time", text)
		}
		sum, rest = sum+length*times, rest[len(part[0]):]
	}
	if negative {
		sum = -sum
	}
	return sum, nil
}

// FormatDuration writes 1h for 1h0m0s. ParseDuration and time.ParseDuration read it back unchanged.
func FormatDuration(d time.Duration) string {
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
