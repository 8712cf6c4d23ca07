//go:build ui

package clienttest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

func TestPagesOfDev(t *testing.T) {
	t.Parallel()
	url, _ := startDev(t)
	api := vcschedv1connect.NewClusterServiceClient(http.DefaultClient, url)
	b := newBrowser(t, url)

	t.Run("it updates live", func(t *testing.T) {
		b := b.in(t)
		b.open("")
		b.sees(".health", "3 of 3 up")
		b.sees(".health", "4 of 4 reporting")
		b.sees("[aria-label='Latest events']", "migration.done")
		b.until("document.querySelectorAll('.host .bar a:not(.arriving)').length === 2 * 20")
		b.until("performance.getEntriesByType('resource').every(r => r.name.startsWith(location.origin))")
	})

	t.Run("every page", func(t *testing.T) {
		_, err := api.GroupJob(t.Context(), &pb.GroupJobRequest{Name: "solver", Vms: []string{"batch1", "batch2"}})
		must(t, err)
		_, err = api.UpdateSettings(t.Context(), &pb.UpdateSettingsRequest{Settings: &pb.Settings{YieldFloor: new(0.9)}})
		must(t, err)
		_, err = api.SubmitJob(t.Context(), &pb.SubmitJobRequest{Name: "render", Tasks: 6, Need: 4, Config: "type = 'pvh'\nmemory = 512\nvcpus = 4"})
		must(t, err)
		b := b.in(t)
		b.tour("small", [][2]string{
			{"map", "cache4"}, {"hosts", "host4"}, {"hosts/host1", "Capacity"}, {"vms", "20 VMs"}, {"vms/web1", "web1 needs"},
			{"jobs", "1 in the queue"}, {"jobs/solver", "batch2"}, {"jobs/render", "queued"}, {"plan", "Budget left"}, {"events", "job.group"},
			{"alerts", "most urgent first"}, {"capacity", "With another host like"}, {"policy", "yield_floor"},
			{"rules", "No rules"}, {"settings", "fence_after"}, {"vms/nobody", "Nothing to show"}, {"nowhere", "No page has this address"}, {"?span=7d", "Bound"}, {"", "Bound"},
		})
		b.onPhone()
		b.tour("phone", [][2]string{
			{"", "Bound"}, {"vms", "web1"}, {"vms/web1", "web1 needs"}, {"hosts", "host4"}, {"hosts/host1", "Capacity"}, {"events", "job.group"},
			{"jobs", "render"}, {"plan", "Migrations"}, {"capacity", "More that fit"}, {"policy", "yield_floor"}, {"settings", "cooldown"},
		})
		b.visit("events")
		b.until("[...document.querySelectorAll('td.prose')].every(cell => cell.getBoundingClientRect().right <= innerWidth)")
	})

	t.Run("links and keys", func(t *testing.T) {
		b := b.in(t)
		b.open("")
		b.click(".host .name", "host2")
		b.sees("h1", "host2")
		b.shortcut("4")
		b.click("input.filter", "")
		b.press("CACHE3")
		b.until("location.hash === '#/vms?q=CACHE3' && document.querySelectorAll('tbody tr').length === 1")
		b.click("tbody a", "cache3")
		b.sees("h1", "cache3")
		uuid := evaluate[string](b, "location.hash.split('/').pop()")

		b.shortcut("/")
		b.press("solv")
		b.sees("[role=option][aria-selected=true]", "solver")
		b.inspect("search")
		b.press(kb.Enter)
		b.sees("h1", "solver")
		b.shortcut("/")
		b.press(uuid + kb.Enter)
		b.sees("h1", "cache3")

		b.shortcut("?")
		b.sees("dialog", "Keyboard shortcuts")
		b.press(kb.Escape)
		b.lacks("dialog", "")
	})

	t.Run("themes", func(t *testing.T) {
		const dark = "getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0] < 128"
		b := b.in(t)
		b.prefer("dark")
		b.until(dark)
		b.shortcut("t")
		b.open("")
		b.until("!(%s)", dark)
	})

	t.Run("other sites and other names are refused", func(t *testing.T) {
		for name, change := range map[string]func(*http.Request){
			"another site": func(r *http.Request) { r.Header.Set("Origin", "http://elsewhere.example") },
			"another name": func(r *http.Request) { r.Host = "elsewhere.example" },
		} {
			request, _ := http.NewRequest(http.MethodPost, url+vcschedv1connect.ClusterServicePauseProcedure, strings.NewReader("{}"))
			request.Header.Set("Content-Type", "application/json")
			change(request)
			response, err := http.DefaultClient.Do(request)
			must(t, err)
			response.Body.Close()
			if response.StatusCode != http.StatusForbidden {
				t.Errorf("a write with %s got status %d", name, response.StatusCode)
			}
		}
	})
}
