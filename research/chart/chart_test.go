package chart

import (
	"bytes"
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestTextStaysText(t *testing.T) {
	const name = `</text><script>alert("&")</script>`
	var svg struct {
		Texts []string `xml:"text"`
	}
	c := Chart{Title: name, X: Axis{Label: name}, Y: Axis{Label: "\x1b"}, Series: []Series{{Name: name}}}
	if err := xml.Unmarshal(c.svg(), &svg); err != nil {
		t.Fatal(err)
	}
	if got := strings.Count(strings.Join(svg.Texts, ""), name); got != 3 {
		t.Errorf("the name is the text of %d elements, want 3: %q", got, svg.Texts)
	}
}

func TestStylesAndGaps(t *testing.T) {
	points := []Point{{0, 0}, {4, 8}, {6, math.NaN()}, {8, 4}}
	for style, want := range map[Style]string{
		Line: "M72.0 368.0L332.0 48.0M592.0 208.0",
		Step: "M72.0 368.0H332.0V48.0M592.0 208.0",
	} {
		if svg := (Chart{Series: []Series{{Style: style, Points: points}}}).svg(); !bytes.Contains(svg, []byte(want)) {
			t.Errorf("style %d: no %s in\n%s", style, want, svg)
		}
	}
}

func TestTicksAreRoundAndCoverTheValues(t *testing.T) {
	for _, test := range []struct {
		axis   Axis
		values []float64
		want   string
	}{
		{Axis{}, []float64{0.1, 0.9}, "0.1 0.2 0.3 0.4 0.5 0.6 0.7 0.8 0.9"},
		{Axis{FromZero: true}, []float64{70, 93}, "0 20 40 60 80 100"},
		{Axis{}, []float64{-3, 12}, "-4 -2 0 2 4 6 8 10 12"},
		{Axis{Log: true}, []float64{0.02, 30}, "0.01 0.1 1 10 100"},
		{Axis{Log: true}, nil, "1 10"},
		{Axis{}, []float64{0, 0}, "0 0.02 0.04 0.06 0.08 0.1"},
	} {
		var labels []string
		for _, tick := range newScale(test.axis, test.values, 0, 1).ticks {
			labels = append(labels, tickLabel(tick))
		}
		if !slices.Equal(labels, strings.Fields(test.want)) {
			t.Errorf("%v: got %v, want %s", test.values, labels, test.want)
		}
	}
}

func TestCSVHasNoFormulas(t *testing.T) {
	var table Table
	table.Row("=1+1", " @a", "-x", "a,b", -1.5, -2, math.NaN(), nil, 0.30000000000000004)
	var out strings.Builder
	if err := table.WriteCSV(&out); err != nil || out.String() != `'=1+1,' @a,'-x,"a,b",-1.5,-2,,,0.3`+"\n" {
		t.Errorf("got %q, %v", out.String(), err)
	}
}
