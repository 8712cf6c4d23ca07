package units

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// maxText bounds the work of reading a value, and the length of its errors.
const maxText = 64

// checkComma refuses a comma, since 1,500 is one and a half to some people and fifteen hundred to others.
func checkComma(text string) error {
	if strings.Contains(text, ",") && strings.ContainsAny(text, "0123456789") {
		return fmt.Errorf("%.64q has a comma: write decimals with a point, like 1.5, and thousands with no mark", text)
	}
	return nil
}

// ParseNumber reads a finite decimal number, like 2, 0.5 or 1e3.
func ParseNumber(text string) (float64, error) {
	text = strings.TrimSpace(text)
	number, err := strconv.ParseFloat(text, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("%.64q is too large", text)
	case math.IsNaN(number), math.IsInf(number, 0):
		return 0, fmt.Errorf("%q is not a finite number", text)
	case err == nil && strings.Trim(text, "0123456789.+-eE") == "": // Go also reads hexadecimal, and underscores
		return number, nil
	}
	if err := checkComma(text); err != nil {
		return 0, err
	}
	return 0, fmt.Errorf("%.64q is not a number, like 2 or 0.5", text)
}

// ParseCount reads a whole number that fits in 32 bits. A leading zero does not make it octal.
func ParseCount(text string) (uint32, error) {
	number, err := ParseNumber(text)
	switch {
	case err != nil && checkComma(text) != nil:
		return 0, err
	case err != nil, number != math.Trunc(number), number < 0, number > math.MaxUint32:
		return 0, fmt.Errorf("%.64q is not a whole number from 0 to %d", text, uint32(math.MaxUint32))
	}
	return uint32(number), nil
}

// ParseBool reads true, yes, on or 1, and false, no, off or 0, in any letter case.
func ParseBool(text string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "t", "yes", "on", "1":
		return true, nil
	case "false", "f", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("%.64q is not true or false", text)
}
