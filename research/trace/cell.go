package trace

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// cleanRow cleans each cell in place, and drops the empty ones at the end.
func cleanRow(row []string) []string {
	length := 0
	for i, cell := range row {
		row[i] = cleanCell(cell)
		if row[i] != "" {
			length = i + 1
		}
	}
	return row[:length]
}

// cleanCell evens out what editors and spreadsheets do to text. It leaves bytes that are not UTF-8 for the caller to refuse.
func cleanCell(cell string) string {
	if strings.ContainsFunc(cell, func(c rune) bool { return c >= utf8.RuneSelf }) && utf8.ValidString(cell) {
		cell = strings.Map(func(c rune) rune {
			if unicode.Is(unicode.Cf, c) {
				return -1
			}
			return c
		}, norm.NFKC.String(cell))
	}
	cell = strings.TrimFunc(cell, func(c rune) bool { return c <= ' ' })
	// Spreadsheets are told to keep text as text with ="007" or '007.
	if len(cell) > 2 && strings.HasPrefix(cell, `="`) && strings.HasSuffix(cell, `"`) {
		return cell[2 : len(cell)-1]
	}
	return strings.TrimPrefix(cell, "'")
}

func isMissing(cell string) bool {
	if cell != "" && cell[0] >= '0' && cell[0] <= '9' {
		return false
	}
	switch strings.ToLower(cell) {
	case "", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "undefined":
		return true
	}
	return false
}

func quote(text string) string {
	const most = 60
	if len(text) > most {
		text = strings.ToValidUTF8(text[:most], "") + "..."
	}
	return strconv.Quote(text)
}

var (
	// numberShape is a sign, digits with their marks, an exponent and a unit.
	numberShape = regexp.MustCompile(`^([-+−]?)([\d.,](?:[\d.,'’ ]*[\d.,])?)([eE][-+]?\d+)? ?([A-Za-z%]*)$`)
	grouped     = regexp.MustCompile(`^[1-9]\d{0,2}(?:(?:[.,'’ ]\d\d)*[.,'’ ]\d{3})+$`)
)

// parseNumber reads a number with either decimal mark and any grouping of thousands, and returns its unit too.
func (b *builder) parseNumber(text string, separator rune, at place) (value float64, unit string, err error) {
	whole, fraction, marked := strings.Cut(text, ".")
	if isDigits(whole) && (!marked || isDigits(fraction) && (len(fraction) != 3 || whole == "0")) {
		if marked {
			b.decimalMark.prove(".")
		}
		if value, err = strconv.ParseFloat(text, 64); err == nil {
			return value, "", nil
		}
	}
	if parts := numberShape.FindStringSubmatch(text); parts != nil {
		whole, fraction = b.splitDecimal(parts[2], separator, at)
		if grouped.MatchString(whole) {
			whole = strings.Map(func(c rune) rune {
				if c < '0' || c > '9' {
					return -1
				}
				return c
			}, whole)
		}
		value, err = strconv.ParseFloat(strings.Replace(parts[1], "−", "-", 1)+whole+"."+fraction+parts[3], 64)
		if err == nil && !math.IsInf(value, 0) {
			return value, parts[4], nil
		}
	}
	return 0, "", fmt.Errorf("%s is not a number", quote(text))
}

func (b *builder) splitDecimal(digits string, separator rune, at place) (whole, fraction string) {
	last := strings.LastIndexAny(digits, ".,")
	if last < 0 {
		return digits, ""
	}
	mark := digits[last : last+1]
	whole, fraction = digits[:last], digits[last+1:]
	switch {
	case strings.Contains(whole, mark):
		return digits, ""
	case len(fraction) != 3 || len(whole) > 3 || whole == "" || whole[0] == '0':
		b.decimalMark.prove(mark)
		return whole, fraction
	}
	// Where commas separate cells, a point is a decimal point unless shown otherwise.
	if b.decimalMark.doubt == nil && (separator != ',' || mark != ".") {
		b.decimalMark.doubt = at.errorf("%s could be about %s or %s%s, and the other numbers do not settle it; give --decimal-mark . or --decimal-mark ,",
			quote(digits), whole, whole, fraction)
	}
	if b.decimalMark.choose(".") == mark {
		return whole, fraction
	}
	return digits, ""
}

func isDigits(text string) bool {
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return false
		}
	}
	return text != ""
}
