//go:build ui

package clienttest

import (
	"net/url"
	"testing"

	"github.com/chromedp/chromedp/kb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestTheOverviewNamesItsAlerts(t *testing.T) {
	t.Parallel()
	cluster := startLopsided(t)
	b := newBrowser(t, cluster.URL)
	b.open("")
	must(t, cluster.PowerOff("h2"))
	set(t, cluster, "stale_after", "5s")
	b.sees(".warnings", "HostDown h2 (critical): host h2 is not reporting")
	_, err := cluster.Client().ConfirmDown(t.Context(), &pb.ConfirmDownRequest{Host: "h2"})
	must(t, err)
	b.sees(".warnings", "VMLost "+markup+" (critical)")
	b.click("nav .count.alerts", "")
	b.inspect("alerts")
	b.click("tbody a", markup)
	b.sees("h1", "lost")
}

func TestOperating(t *testing.T) {
	t.Parallel()
	cluster := startLopsided(t)
	b := newBrowser(t, cluster.URL)
	overview := func(t *testing.T) *pb.Overview {
		response, err := cluster.Client().GetOverview(t.Context(), &pb.GetOverviewRequest{})
		must(t, err)
		return response.Overview
	}
	pin := func(t *testing.T, pinned bool) {
		for _, vm := range []string{"web", "db"} {
			ok(cluster.Client().UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: vm, Pinned: &pinned}))(t)
		}
	}

	t.Run("names stay text", func(t *testing.T) {
		b := b.in(t)
		b.open("vms/" + url.PathEscape(markup))
		b.sees("h1", markup)
		for _, route := range []string{"", "hosts/h2", "vms"} {
			b.visit(route)
			b.sees("main", markup)
			b.lacks("main img", "")
		}
		b.visit("map")
		b.click(".bar a", markup)
		b.sees("h1", markup)
	})

	t.Run("apply the advice", func(t *testing.T) {
		b := b.in(t)
		// The move is slow enough for its arrow to be seen.
		set(t, cluster, "bandwidth", "256MiB/s")
		b.open("")
		b.sees("h1", "2 of 3 VMs are short of CPU")
		b.sees("[aria-label='Most starved']", "web")
		b.click(".heading a", "1 migration")
		b.sees(".stat", "0.501.00")
		b.click("main button", "Apply plan")
		b.sees("dialog", "from 0.50 to 1.00")
		b.inspect("confirm")
		if moves := overview(t).Migrations; len(moves) > 0 {
			t.Fatalf("moving before the confirmation: %v", moves)
		}
		pin(t, true)
		if refusal := b.submit(); refusal == "" || len(overview(t).Migrations) > 0 {
			t.Fatal("advice that a pin has overtaken is applied")
		}
		pin(t, false)
		// The advice on the page may be a round behind.
		eventually(t, func() error {
			b.dismiss()
			b.click("main button", "Apply plan")
			refusal := b.submit()
			return unless(refusal == "", refusal)
		})
		b.shortcut("1")
		b.sees(".flights .route", "")
		b.inspect("moving")
		b.sees("h1", "Every VM gets the CPU it needs")
	})

	t.Run("mode and pause", func(t *testing.T) {
		b := b.in(t)
		b.visit("")
		b.click("main button", "full")
		b.sees("dialog", "Switch to full mode?")
		b.press(kb.Enter) // Cancel has the focus.
		b.lacks("dialog", "")
		b.confirm("Pause", "Pause")
		if o := overview(t); !o.Paused || o.Settings.GetMode() != pb.Mode_MODE_OBSERVE {
			t.Errorf("paused %v, mode %v; want a pause in observe mode", o.Paused, o.Settings.GetMode())
		}
		b.confirm("Resume", "Resume")
		b.confirm("caps", "Switch mode")
		b.sees("[aria-pressed=true]", "caps")
		if o := overview(t); o.Paused || o.Settings.GetMode() != pb.Mode_MODE_CAPS {
			t.Errorf("paused %v, mode %v; want no pause, in caps mode", o.Paused, o.Settings.GetMode())
		}
	})
}

func TestALeaderChangeAndALostQuorum(t *testing.T) {
	t.Parallel()
	cluster := startReplicated(t)
	b := newBrowser(t, cluster.URL)
	const chartReachesLow = "document.querySelector('.gridline')?.textContent < 0.5"
	b.open("")
	b.until(chartReachesLow)
	set(t, cluster, "mode", "full")
	b.sees("h1", "Every VM gets the CPU it needs")
	set(t, cluster, "stale_after", "5s")

	first := ok(cluster.Leader(t.Context()))(t).Name()
	b.sees(".health", first+" leads")
	must(t, cluster.Stop(first))
	b.sees(".health", "2 of 3 up")
	b.lacks(".banner", "")
	// The new leader has the history from before the move.
	b.until(chartReachesLow)

	must(t, cluster.Stop(ok(cluster.Leader(t.Context()))(t).Name()))
	must(t, cluster.Stop("h4"))
	b.sees(".banner", "Stale")
	b.sees(".health", "no leader")
	b.sees(".host.silent", "h4")
	b.inspect("stale")

	must(t, cluster.Restart(first))
	b.lacks(".banner", "")
	b.sees(".live", "Live")

	cluster.Close()
	b.sees(".banner", "does not answer")
	b.sees(".host", "h1")
}
