package units

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	perSecond = regexp.MustCompile(`(?i)\s*(/\s*s(ec|econd)?|ps)$`)
	bitUnit   = regexp.MustCompile(`(?i)^([kmgtp]i?)?(b|bits?)$`)
)

// ParseRate returns the bytes a second in a rate. 1Gbit/s, 1Gb/s and 1Gbps count bits. Any
// size counts bytes, with or without /s: 100MB/s, 100MiB. A unit whose letter case does not
// tell bits from bytes, like mb/s, is refused.
func ParseRate(text string) (int64, error) {
	if len(text) > maxText {
		return 0, fmt.Errorf("%.20q... is too long for a rate", text)
	}
	trimmed := strings.TrimSpace(text)
	per := perSecond.FindString(trimmed)
	number, unit := splitUnit(strings.TrimSuffix(trimmed, per))
	bytesPerUnit, known := unitBytes[strings.ToLower(unit)]
	divisor := int64(1)
	if match := bitUnit.FindStringSubmatch(unit); match != nil {
		switch prefix, letter := match[1], match[2]; {
		case len(letter) > 1, letter == "b" && (per == "ps" || SaysBits(unit)):
			bytesPerUnit, known, divisor = unitBytes[strings.ToLower(prefix)+"b"], true, 8
		case letter == "b", per == "PS":
			prefix = strings.Replace(strings.ToUpper(prefix), "I", "i", 1)
			return 0, fmt.Errorf("%q could be bits or bytes: write %s%sbit/s or %[2]s%[3]sB/s", text, number, prefix)
		}
	} else if strings.EqualFold(per, "ps") {
		known = false
	}
	if !known || !isDecimal(number) {
		return 0, notA("rate", text, "1Gbit/s or 100MB/s")
	}
	bytes, err := scale(text, number, bytesPerUnit)
	if mantissa, _, _ := strings.Cut(strings.ToLower(number), "e"); err == nil && bytes < divisor && strings.ContainsAny(mantissa, "123456789") {
		// It would be read as 0, which lifts a limit.
		return 0, fmt.Errorf("%q is less than one byte a second", text)
	}
	return bytes / divisor, err
}
