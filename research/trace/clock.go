package trace

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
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

// The layouts of times. One that is not in wholeLayouts is a date, a time of day, or both in that order.
var (
	// wholeLayouts are those of programs: compact ISO, XAPI, date in the C and English locales, and ts.
	wholeLayouts = []string{
		"20060102T150405", "20060102T15:04:05", time.UnixDate, "Mon Jan _2 03:04:05 PM MST 2006", "Mon _2 Jan 15:04:05 MST 2006", time.Stamp,
	}
	// dateLayouts have no commas, which are taken out of a date first.
	dateLayouts = append([]string{"2006-1-2", "2006/1/2", "2006.1.2", "2.1.2006", "2.1.06", "2006年1月2日", "2-Jan-2006", "2-Jan-06"},
		product([]string{"", "Mon ", "Monday "}, []string{"2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006"})...)
	orderedLayouts = map[string][]string{
		dayFirst:   {"2/1/2006", "2/1/06", "2-1-2006", "2-1-06"},
		monthFirst: {"1/2/2006", "1/2/06", "1-2-2006", "1-2-06"},
	}
	// clockLayouts have no spaces, likewise. The only zones that go by name are those whose offset is sure.
	clockLayouts = product([]string{"15:04:05", "15:04", "3:04:05PM", "3:04PM"}, []string{"", "Z07:00", "Z0700", "Z07", "UTC", "GMT", "-0700UTC"})

	clockStart = regexp.MustCompile(`(?:^|[ Tt_,]+| at )(\d+:\d\d)`)
	// elapsed is a time with no date, whose hours may pass 24.
	elapsed = regexp.MustCompile(`^(\d+):([0-5]\d):([0-5]\d)$`)
)

func product(starts, ends []string) (all []string) {
	for _, start := range starts {
		for _, end := range ends {
			all = append(all, start+end)
		}
	}
	return all
}

// parseAny returns the seconds since 1970, by the first layout that fits.
func parseAny(layouts []string, text string) (seconds float64, fits bool) {
	for _, layout := range layouts {
		if moment, err := time.Parse(layout, text); err == nil {
			return float64(moment.Unix()) + float64(moment.Nanosecond())/1e9, true
		}
	}
	return 0, false
}

var errTime = errors.New("is not a number of seconds, nor a real date like 2024-03-31 14:05:00")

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
	if value, fits := parseAny(wholeLayouts, strings.TrimSuffix(text, "Z")); fits {
		return value, "a date", nil
	}
	if length, err := time.ParseDuration(elapsed.ReplaceAllString(text, "${1}h${2}m${3}s")); err == nil {
		return length.Seconds(), "a time with no date", nil
	}
	date := text
	if found := clockStart.FindStringSubmatchIndex(text); found != nil {
		clock, fits := parseAny(clockLayouts, strings.ToUpper(strings.ReplaceAll(text[found[2]:], " ", "")))
		if !fits {
			return 0, "", errTime
		}
		// A layout with no date gives a time on the first day of the year 0.
		date, value = text[:found[0]], clock-float64(time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC).Unix())
		if date == "" {
			return value, "a time with no date", nil
		}
	}
	midnight, err := b.readDate(strings.ReplaceAll(date, ",", ""), at)
	return midnight + value, "a date", err
}

// readDate returns a date's midnight. One like 13/02/2024 proves the order of the trace's other dates.
func (b *builder) readDate(text string, at place) (float64, error) {
	if midnight, fits := parseAny(dateLayouts, text); fits {
		return midnight, nil
	}
	dmy, fitsDMY := parseAny(orderedLayouts[dayFirst], text)
	mdy, fitsMDY := parseAny(orderedLayouts[monthFirst], text)
	c, order := &b.clock, dayFirst
	switch {
	case fitsDMY && fitsMDY:
		if dmy != mdy && c.unclear == nil {
			c.unclear = at.errorf("the date %s could have the day or the month first, and the other dates do not settle it; give --date-order %s or %s",
				quote(text), dayFirst, monthFirst)
		}
		order = b.dateOrder.choose(dayFirst)
	case fitsMDY:
		order = monthFirst
		fallthrough
	case fitsDMY:
		b.dateOrder.prove(order)
		if given := b.dateOrder.given; given != "" && given != order {
			return 0, fmt.Errorf("has no such day or month in the order %s", given)
		}
	default:
		return 0, errTime
	}
	// Only differences of time matter, so a trace within one date reads the same either way.
	c.firstDate = cmp.Or(c.firstDate, text)
	c.severalDates = c.severalDates || text != c.firstDate
	if c.severalDates {
		b.dateOrder.doubt = c.unclear
	}
	if order == monthFirst {
		return mdy, nil
	}
	return dmy, nil
}
