//go:build ui

package clienttest

import (
	"testing"

	"github.com/chromedp/chromedp/kb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// tabTo presses Tab until the focus is on an element with a text.
func (b *browser) tabTo(text string) {
	b.t.Helper()
	for range 100 {
		b.press(kb.Tab)
		if evaluate[string](b, "(document.activeElement.labels?.[0] ?? document.activeElement).textContent") == text {
			return
		}
	}
	b.t.Fatalf("Tab does not reach %q", text)
}

func TestMaintenance(t *testing.T) {
	t.Parallel()
	cluster := startLopsided(t)
	api, b := cluster.Client(), newBrowser(t, cluster.URL)
	holds := func(t *testing.T, host string, want int) {
		t.Helper()
		if guests := cluster.Host(host).Guests(); len(guests) != want {
			t.Errorf("%s has %v, want %d guests", host, guests, want)
		}
	}

	t.Run("a drain is previewed, by keyboard alone", func(t *testing.T) {
		b := b.in(t)
		ok(api.UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: "db", Pinned: new(true)}))(t)
		b.open("hosts/h1")
		b.tabTo("Drain")
		b.press(kb.Enter)
		b.sees(".outcome .warnings", "db would stay: it is pinned")
		b.sees(".outcome tbody tr", "webh1")
		b.sees(".figures", "Moves1To send2")
		b.sees(".figures", "Lowest yield")
		b.sees("dialog .primary[aria-disabled=true]", "Drain")
		b.inspect("dialog-drain")
		b.tabTo("Drain")
		b.press(kb.Enter)
		b.tabTo("Begin even if some VMs cannot leave")
		b.press(" ")
		b.sees(primary, "Drain")
		if host := ok(api.GetHost(t.Context(), &pb.GetHostRequest{Host: "h1"}))(t).Host; host.State != pb.HostState_HOST_STATE_UP {
			t.Errorf("before the confirmation, h1 is %v", host.State)
		}
		b.tabTo("Drain")
		b.press(kb.Enter)
		b.sees("[aria-label=Drain]", "db cannot leave")
		b.dismiss()
		ok(api.UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: "db", Pinned: new(false)}))(t)
		b.sees("[aria-label=Drain]", "The host is empty")
		b.inspect("drained")
		holds(t, "h1", 0)
	})

	t.Run("its VMs can be asked home later", func(t *testing.T) {
		b := b.in(t)
		b.open("hosts/h1")
		b.act("main button", "Uncordon")
		b.act("main button", "Bring its VMs home")
		b.sees("[aria-label=Events]", "host.home")
		b.lacks("main button", "Bring its VMs home")
		holds(t, "h1", 2)
	})

	t.Run("a cycle is previewed and followed, by touch on a phone", func(t *testing.T) {
		b := b.in(t)
		b.onPhone()
		b.open("hosts")
		b.tap("main button", "Cycle hosts")
		b.typeIn("hosts", "h2, h1")
		b.tap(primary, "Preview")
		b.sees(".figures", "Moves6")
		b.inspect("phone-dialog-cycle")
		holds(t, "h2", 1)
		b.tap(primary, "Start the cycle")
		b.sees("[aria-label=Cycle] tr", "h2servicing")
		b.dismiss()
		b.inspect("phone-cycle")
		holds(t, "h2", 0)
		b.tap("[aria-label=Cycle] button", "Continue")
		b.tap(primary, "Continue")
		b.sees("[aria-label=Cycle] tr", "h1servicing")
		holds(t, "h1", 0)
		b.tap("[aria-label=Cycle] button", "Stop the cycle")
		b.tap(primary, "Stop the cycle")
		b.lacks("[aria-label=Cycle] button", "")
		if cycle := ok(maintenanceOf(cluster).GetCycle(t.Context(), &pb.GetCycleRequest{}))(t).Cycle; !cycle.Ended || cycle.Hosts[0].Step != pb.Step_STEP_DONE {
			t.Errorf("the cycle is %v", cycle)
		}
	})
}
