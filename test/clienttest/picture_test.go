//go:build ui

package clienttest

import (
	"flag"
	"os"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

var picture = flag.String("picture", "", "save the overview of a simulated cluster in this `FILE`, for the manual")

func TestPicture(t *testing.T) {
	if *picture == "" {
		t.Skip("make dashboard-picture runs this")
	}
	// The cluster of vcsched dev, but with the patience to keep its leader and its hosts on a busy machine.
	cluster := ok(devcluster.Start(t.Context(), devcluster.Config{
		Scenario: devcluster.Generate(4, 20), ElectionTimeout: 5 * time.Second, Settings: &pb.Settings{StaleAfter: durationpb.New(patience)},
	}))(t)
	t.Cleanup(cluster.Close)
	b := newBrowser(t, cluster.URL)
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
