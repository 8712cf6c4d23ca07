package main

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// shownOutput is what the manual says that a command prints. A line of "..." stands for any lines,
// and "..." within a line for any text. The width of columns does not count.
type shownOutput struct {
	text string
	// variation is empty if figures are exact, "figures vary" if any will do, or like "figures vary by 0.1".
	variation string
}

// A figure is a number, a size or a duration that is not part of a name.
const figure = `\d+(?:\.\d+)?(?:(?:[KMGT]i)?B|(?:[hmµ]?s?[\d.]*)*)`

var shownParts = regexp.MustCompile(`\.\.\.| +|[A-Za-z][\w-]*|` + figure + `|.`)

func (s shownOutput) matches(printed string) bool {
	pattern := ""
	var figures []string
	for line := range strings.Lines(strings.TrimSpace(s.text)) {
		if line = strings.TrimSuffix(line, "\n"); line == "..." {
			pattern += `(?:.*\n)*?`
			continue
		}
		for _, part := range shownParts.FindAllString(line, -1) {
			switch {
			case part == "...":
				pattern += ".*"
			case part[0] == ' ':
				pattern += " +"
			case s.variation != "" && '0' <= part[0] && part[0] <= '9':
				pattern, figures = pattern+"~?("+figure+")", append(figures, part)
			default:
				pattern += regexp.QuoteMeta(part)
			}
		}
		pattern += ` *\n`
	}
	if printed = strings.TrimSpace(printed); printed != "" {
		printed += "\n"
	}
	match := regexp.MustCompile(`\A` + pattern + `\z`).FindStringSubmatch(printed)
	if match == nil {
		return false
	}
	_, bound, bounded := strings.Cut(s.variation, " by ")
	tolerance, _ := strconv.ParseFloat(bound, 64)
	for i, shown := range figures {
		want, notPlain := strconv.ParseFloat(shown, 64)
		got, err := strconv.ParseFloat(match[i+1], 64)
		if bounded && notPlain == nil && (err != nil || math.Abs(got-want) > tolerance) {
			return false
		}
	}
	return true
}

func TestShownOutputIsCompared(t *testing.T) {
	for _, c := range []struct {
		shown, variation, printed string
		same                      bool
	}{
		{"db1  0.50", "", "db1     0.50\n", true},
		{"db1 0.50", "", "db1 0.51", false},
		{"db1 0.50 2GiB 1m35s", "figures vary", "db1 7 0B 20ms", true},
		{"db1 0.50", "figures vary", "db2 0.50", false},
		{"db1 0.50", "figures vary by 0.1", "db1 0.55", true},
		{"db1 0.50", "figures vary by 0.1", "db1 0.65", false},
		{"a\n...\nd ...", "", "a\nb\nc\nd e", true},
		{"a", "", "a\nb", false},
		{"", "", "a", false},
	} {
		if (shownOutput{c.shown, c.variation}).matches(c.printed) != c.same {
			t.Errorf("%+v", c)
		}
	}
}
