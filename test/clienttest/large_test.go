//go:build ui

package clienttest

import (
	"slices"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

func TestAThousandHosts(t *testing.T) {
	t.Parallel()
	b := newBrowser(t, startFleet(t))
	b.open("plan")
	b.inspect("large-advice")
	b.confirm("Apply plan", "Apply plan")
	b.sees("[aria-label=Migrations] .gauge", "iB of")

	b.visit("map")
	b.until("document.querySelectorAll('.tile').length === %d", fleetHosts)
	b.sees(".flights .route", "")
	b.do(chromedp.Focus(chromedp.CSS(".tile")))
	b.press(kb.ArrowRight + kb.ArrowRight)
	b.sees(".preview", "xen0003")
	b.inspect("large-preview")
	b.press(kb.Enter)
	b.sees("h1", "xen0003")

	b.shortcut("/")
	b.press("cache19999" + kb.Enter)
	b.sees(".heading", "xen1000")

	b.visit("vms")
	b.sees(".more", "100 of 20,000")
	b.click(".more button", "Show more")
	b.until("document.querySelectorAll('tbody tr').length === 200")

	b.tour("large", [][2]string{
		{"", "of 20,000 VMs are short of CPU"}, {"map?order=yield", "1,000 hosts"}, {"map?detail=vms&order=yield", "100 of 1,000"},
		{"map?q=xen01", "100 hosts"}, {"hosts", "100 of 1,000"}, {"hosts/xen0500", "web09980"}, {"vms", "20,000 VMs"},
		{"vms/web09980", "web09980 needs"}, {"jobs", "No job is waiting"}, {"plan", "Migrations"}, {"events", "migration.commit"},
	})
}

// notePaint runs before a page's own scripts, and notes when the whole map has been painted.
const notePaint = `new MutationObserver((_, observer) => {
	if (!document.querySelector('.tile')) return;
	observer.disconnect();
	requestAnimationFrame(() => setTimeout(() => window.paintedAt = performance.now()));
}).observe(document, {childList: true, subtree: true})`

// BenchmarkFirstView times the overview of 1,000 hosts, from the navigation to the painted map, with an empty cache.
func BenchmarkFirstView(bench *testing.B) {
	b := newBrowser(bench, startFleet(bench))
	_, err := chromedp.Call(b.ctx, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: notePaint})
	must(bench, err)
	_, err = chromedp.Call(b.ctx, network.SetCacheDisabled, network.SetCacheDisabledParams{CacheDisabled: true})
	must(bench, err)
	var times []float64
	for bench.Loop() {
		b.open("")
		b.until("window.paintedAt")
		times = append(times, evaluate[float64](b, "paintedAt"))
	}
	slices.Sort(times)
	bench.ReportMetric(times[len(times)/2], "median-ms")
	bench.ReportMetric(times[len(times)-1], "worst-ms")
	bench.ReportMetric(evaluate[float64](b, "performance.getEntriesByType('resource').find(r => r.name.endsWith('GetMap')).transferSize")/1000, "map-kB")
}
