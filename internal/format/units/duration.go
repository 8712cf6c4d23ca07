package units

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var leadingDays = regexp.MustCompile(`^(\d{1,5})d(\d.*)?$`)

// ParseDuration is time.ParseDuration, but it also takes whole days in front, like 1d or 2d12h.
func ParseDuration(text string) (time.Duration, error) {
	if match := leadingDays.FindStringSubmatch(text); match != nil {
		days, _ := strconv.Atoi(match[1])
		text = fmt.Sprint(24*days, "h", match[2])
	}
	return time.ParseDuration(text)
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
