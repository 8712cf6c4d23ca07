package trace

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	dayFirst   = "dmy"
	monthFirst = "mdy"
	day        = 24 * 60 * 60
)

// clock works out, from all of a trace's times, the unit of those that are bare numbers.
type clock struct {
	kind string
	// low and high bound the bare numbers, and fractional says that one was not whole.
	low, high  float64
	bare       bool
	fractional bool
	// unit is in seconds. Zero means 1.
	unit float64

	// lastText and lastValue save reading one time again for each VM.
	lastText  string
	lastValue float64
	// firstDate is the first date's text, and unclear the error for a date that depends on the order.
	firstDate    string
	severalDates bool
	unclear      error
}

// settle picks the unit, and returns a note if it is not the second.
func (c *clock) settle() string {
	switch {
	case !c.bare:
	case c.low >= 1e17:
		c.unit = 1e-9
		return "times are nanoseconds since 1970"
	case c.low >= 1e14:
		c.unit = 1e-6
		return "times are microseconds since 1970"
	case c.low >= 1e11:
		c.unit = 1e-3
		return "times are milliseconds since 1970"
	case c.fractional && c.low >= 25569 && c.high < 73051: // 1970 to 2100
		c.unit = day
		return `times are a spreadsheet's days since 1900; if they are seconds, title the column "time (s)"`
	}
	return ""
}

func (c *clock) seconds(value float64) float64 {
	if c.unit == day {
		return math.Round(value * day)
	}
	return value * cmp.Or(c.unit, 1)
}

var (
	timeOfDay = regexp.MustCompile(`(?i)(?:^|[ t_,]+| at )(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]\.?m\.?)? ?(?:z|utc|gmt)? ?(?:([-+])(\d\d):?(\d\d)?)?(?: utc)?$`)
	dateWord  = regexp.MustCompile(`\d+|\pL+`)
	months    = strings.Fields("jan feb mar apr may jun jul aug sep oct nov dec")
	fillers   = strings.Fields("mon tue wed thu fri sat sun st nd rd th of 年 月 日")
)

// parseTime reads a number, a date, a time of day, or a length of time such as 5m.
func (b *builder) parseTime(text string, scale float64, at place) (float64, error) {
	c := &b.clock
	if text == c.lastText && text != "" {
		return c.lastValue, nil
	}
	value, kind, err := b.readTime(text, scale, at)
	if err != nil {
		return 0, fmt.Errorf("the time %s %w", quote(text), err)
	}
	c.kind = cmp.Or(c.kind, kind)
	if kind != c.kind {
		return 0, fmt.Errorf("the time %s is %s, but earlier ones are each %s", quote(text), kind, c.kind)
	}
	c.lastText, c.lastValue = text, value
	return value, nil
}

// fixedLayouts are those of programs: compact ISO, XAPI, date in the C and English locales, and ts.
var fixedLayouts = []string{
	"20060102T150405", "20060102T15:04:05", time.UnixDate, "Mon Jan _2 03:04:05 PM MST 2006", "Mon _2 Jan 15:04:05 MST 2006", time.Stamp,
}

var errTime = errors.New("is not a number of seconds, nor a date like 2024-03-31 14:05:00")

func (b *builder) readTime(text string, scale float64, at place) (value float64, kind string, err error) {
	if value, unit, err := b.parseNumber(text, cmp.Or(b.separator, ','), at); err == nil && unit == "" {
		if mantissa, _, short := strings.Cut(strings.ToLower(text), "e+"); short && value >= 1e9 && len(mantissa) < 10 {
			return 0, "", errors.New("has lost digits to a spreadsheet: format the column as a whole number, and save it again")
		}
		if c := &b.clock; scale == 0 {
			if !c.bare {
				c.bare, c.low, c.high = true, value, value
			}
			c.low, c.high, c.fractional = min(c.low, value), max(c.high, value), c.fractional || value != math.Trunc(value)
		}
		return value * cmp.Or(scale, 1), "a number", nil
	}
	if length, err := time.ParseDuration(strings.ReplaceAll(strings.Replace(text, "min", "m", 1), " ", "")); err == nil {
		return length.Seconds(), "a number", nil
	}
	for _, layout := range fixedLayouts {
		if moment, err := time.Parse(layout, strings.TrimSuffix(text, "Z")); err == nil {
			return float64(moment.Unix()), "a date", nil
		}
	}
	date := text
	if parts := timeOfDay.FindStringSubmatch(text); parts != nil {
		date = text[:len(text)-len(parts[0])]
		if value, err = secondsOfDay(parts[1:], date != ""); err != nil || date == "" {
			return value, "a time with no date", err
		}
	}
	midnight, err := b.readDate(date, at)
	return midnight + value, "a date", err
}

// secondsOfDay takes timeOfDay's groups. Without a date, hours may pass 24.
func secondsOfDay(parts []string, dated bool) (float64, error) {
	number := func(i int) float64 {
		value, _ := strconv.ParseFloat(strings.Replace(parts[i], ",", ".", 1), 64)
		return value
	}
	hour, half := number(0), strings.ToLower(parts[3])
	if number(1) > 59 || number(2) >= 61 || dated && hour > 24 || half != "" && hour > 12 || hour > maxSeconds {
		return 0, errors.New("has no such hour, minute or second")
	}
	if half != "" {
		hour = math.Mod(hour, 12)
		if half[0] == 'p' {
			hour += 12
		}
	}
	offset := number(5)*3600 + number(6)*60
	if parts[4] == "-" {
		offset = -offset
	}
	return hour*3600 + number(1)*60 + number(2) - offset, nil
}

func (b *builder) readDate(text string, at place) (float64, error) {
	var numbers []int
	month, yearFirst := 0, false
	for _, word := range dateWord.FindAllString(strings.ToLower(text), 12) {
		stem := word[:min(3, len(word))]
		if number, err := strconv.Atoi(word); err == nil && len(word) <= 4 {
			yearFirst = yearFirst || len(numbers) == 0 && len(word) == 4
			numbers = append(numbers, number)
		} else if named := slices.Index(months, stem); named >= 0 && month == 0 {
			month = named + 1
		} else if !slices.Contains(fillers, stem) {
			return 0, errTime
		}
	}
	if month != 0 && len(numbers) == 2 {
		numbers = slices.Insert(numbers, 1, month)
	} else if month != 0 || len(numbers) != 3 {
		return 0, errTime
	}
	d, m, year := numbers[0], numbers[1], numbers[2]
	if yearFirst {
		d, year = year, d
	} else if month == 0 && !strings.Contains(text, ".") && b.orderOf(text, d, m, at) == monthFirst {
		d, m = m, d
	}
	// Only differences of time matter, so a trace within one date reads the same either way.
	c := &b.clock
	c.firstDate = cmp.Or(c.firstDate, text)
	c.severalDates = c.severalDates || text != c.firstDate
	if c.severalDates {
		b.dateOrder.doubt = c.unclear
	}
	if year < 69 {
		year += 2000
	} else if year < 100 {
		year += 1900
	}
	date := time.Date(year, time.Month(m), d, 0, 0, 0, 0, time.UTC)
	if date.Day() != d || int(date.Month()) != m {
		return 0, errors.New("has no such day or month")
	}
	return float64(date.Unix()), nil
}

// orderOf says how to read a date that starts with two numbers.
func (b *builder) orderOf(text string, first, second int, at place) string {
	switch {
	case first > 12:
		b.dateOrder.prove(dayFirst)
		return cmp.Or(b.dateOrder.given, dayFirst)
	case second > 12:
		b.dateOrder.prove(monthFirst)
		return cmp.Or(b.dateOrder.given, monthFirst)
	case first != second && b.clock.unclear == nil:
		b.clock.unclear = at.errorf("the date %s could have the day or the month first, and the other dates do not settle it; give --date-order %s or %s",
			quote(text), dayFirst, monthFirst)
	}
	return b.dateOrder.choose(dayFirst)
}
