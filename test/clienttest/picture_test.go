//go:build ui

package clienttest

import (
	"flag"
	"os"
	"testing"

	"github.com/chromedp/chromedp"
)

var picture = flag.String("picture", "", "save the overview of vcsched dev in this `FILE`, for the manual")

func TestPicture(t *testing.T) {
	if *picture == "" {
		t.Skip("make dashboard-picture runs this")
	}
	url, _ := startDev(t)
	b := newBrowser(t, url)
	b.prefer("light")
	b.open("")
	// Each wait is within the patience of a test, and the last ends with the chart full.
	for _, width := range []int{30, 60, 90} {
		b.until("document.querySelector('path.stroke.main')?.getBBox().width >= %d", width)
	}
	b.sees(".health", "3 of 3 up")
	b.lacks(".banner, .warnings", "")
	b.sees("h1", "Every VM gets the CPU it needs")
	if evaluate[bool](b, "document.querySelector('path.stroke.main').getAttribute('d').lastIndexOf('M') > 0") {
		t.Fatal("the chart has a gap, since this machine is too busy")
	}
	height := evaluate[int64](b, "Math.ceil(document.querySelector('[aria-label=Hosts]').getBoundingClientRect().bottom) + 15")
	b.do(chromedp.EmulateViewport(windowWidth, height))
	must(t, os.WriteFile(*picture, ok(chromedp.Run(b.ctx, chromedp.CaptureScreenshot()))(t), 0o644))
}
