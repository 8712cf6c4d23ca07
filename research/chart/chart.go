// Package chart saves results as SVG charts and CSV tables.
//
// A chart is a few series of points on two axes, whose scales pick round ticks.
// The SVG stands alone, with no script, so it can go in a report or a page of docs.
package chart

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
)

// Style is how a series joins its points.
type Style int

// Styles of a series.
const (
	// Line joins the points, and marks them if they are few.
	Line Style = iota
	// Scatter only marks them.
	Scatter
	// Step holds each value until the next point.
	Step
	// Reference is a dashed black line, for a bound or an ideal.
	Reference
)

// Point is one value. One that is not finite, or not positive on a logarithmic axis, leaves a gap.
type Point struct{ X, Y float64 }

// Series is one named curve.
type Series struct {
	Name   string
	Style  Style
	Points []Point
}

// Axis describes an axis. Its range covers the points, with round ends.
type Axis struct {
	Label    string
	Log      bool
	FromZero bool
}

// Chart is a plot with a legend.
type Chart struct {
	Title  string
	X, Y   Axis
	Series []Series
}

// The layout, in pixels.
const (
	left, right = 72.0, 592.0
	top, bottom = 48.0, 368.0
	legendLeft  = right + 20
	legendRow   = 20
	letterWidth = 7
	maxMarked   = 40
)

// colours is Okabe and Ito's palette for colour-blind readers, with a dark red for its yellow.
// Shapes repeat at another period, so that no two series look alike, even in grey.
var (
	colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#882255"}
	shapes  = []string{
		"m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0z", "m-3-3h6v6h-6z", "m0-4.5l4 7.5h-8z",
		"m0-4.5l4.5 4.5l-4.5 4.5l-4.5-4.5z", "m0 4.5l4-7.5h-8z",
	}
)

// Save writes the chart to an SVG file.
func (c Chart) Save(path string) error { return os.WriteFile(path, c.svg(), 0o666) }

// WriteSVG writes the chart.
func (c Chart) WriteSVG(w io.Writer) error {
	_, err := w.Write(c.svg())
	return err
}

func (c Chart) svg() []byte {
	var xs, ys []float64
	longestName := 0
	for _, series := range c.Series {
		longestName = max(longestName, len([]rune(series.Name)))
		for _, point := range series.Points {
			if c.shows(point) {
				xs, ys = append(xs, point.X), append(ys, point.Y)
			}
		}
	}
	d := drawing{Chart: c, x: newScale(c.X, xs, left, right), y: newScale(c.Y, ys, bottom, top)}
	width := max(legendLeft+44+longestName*letterWidth, left+len([]rune(c.Title))*(letterWidth+2))
	height := max(bottom+56, top+len(c.Series)*legendRow+8)
	d.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" `+
		`font-family="system-ui, sans-serif" font-size="12" fill="#222">`, width, height)
	d.printf(`<title>%s</title><rect width="100%%" height="100%%" fill="#fff"/>`, escape(c.Title))
	d.text(left, 28, `font-size="15" font-weight="600"`, c.Title)
	d.axes()
	for i, series := range c.Series {
		d.series(i, series)
	}
	d.printf(`</svg>`)
	return d.out.Bytes()
}

func (c Chart) shows(p Point) bool { return c.X.shows(p.X) && c.Y.shows(p.Y) }

func (a Axis) shows(value float64) bool { return math.Abs(value) < 1e300 && (!a.Log || value > 1e-300) }

type drawing struct {
	Chart
	x, y scale
	out  bytes.Buffer
}

func (d *drawing) printf(format string, args ...any) { fmt.Fprintf(&d.out, format+"\n", args...) }

func (d *drawing) text(x, y float64, attributes, text string) {
	d.printf(`<text x="%.1f" y="%.1f" %s>%s</text>`, x, y, attributes, escape(text))
}

func escape(text string) string {
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(text)) // a Builder does not fail
	return escaped.String()
}

func (d *drawing) axes() {
	for _, tick := range d.y.ticks {
		d.printf(`<path d="M%g %.1fH%g" stroke="#e4e4e4"/>`, left, d.y.pixel(tick), right)
		d.text(left-8, d.y.pixel(tick)+4, `text-anchor="end"`, tickLabel(tick))
	}
	for _, tick := range d.x.ticks {
		d.printf(`<path d="M%.1f %gv5" stroke="#888"/>`, d.x.pixel(tick), bottom)
		d.text(d.x.pixel(tick), bottom+20, `text-anchor="middle"`, tickLabel(tick))
	}
	d.printf(`<path d="M%g %gH%g" stroke="#888"/>`, left, bottom, right)
	d.text((left+right)/2, bottom+42, `text-anchor="middle"`, d.X.Label)
	d.text(-(top+bottom)/2, 18, `text-anchor="middle" transform="rotate(-90)"`, d.Y.Label)
}

// series draws a curve and its entry in the legend.
func (d *drawing) series(index int, series Series) {
	colour, shape, dashes := colours[index%len(colours)], shapes[index%len(shapes)], "none"
	if series.Style == Reference {
		colour, dashes = "#000", "6 4"
	}
	legendY := top + 8 + float64(index*legendRow)
	line := fmt.Appendf(nil, "M%g %gh24", legendLeft, legendY)
	marks := fmt.Appendf(nil, "M%g %g%s", legendLeft+12, legendY, shape)
	joined := false
	for _, point := range series.Points {
		if !d.shows(point) {
			joined = false
			continue
		}
		move := "M%.1f %.1f"
		if joined && series.Style == Step {
			move = "H%.1fV%.1f"
		} else if joined {
			move = "L%.1f %.1f"
		}
		x, y := d.x.pixel(point.X), d.y.pixel(point.Y)
		line, marks, joined = fmt.Appendf(line, move, x, y), fmt.Appendf(marks, "M%.1f %.1f%s", x, y, shape), true
	}
	if series.Style != Scatter {
		d.printf(`<path d="%s" fill="none" stroke="%s" stroke-width="1.75" stroke-linejoin="round" stroke-dasharray="%s"/>`, line, colour, dashes)
	}
	if series.Style == Scatter || series.Style == Line && len(series.Points) <= maxMarked {
		d.printf(`<path d="%s" fill="%s"/>`, marks, colour)
	}
	d.text(legendLeft+32, legendY+4, `text-anchor="start"`, series.Name)
}
