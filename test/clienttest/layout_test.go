//go:build ui

package clienttest

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

func TestLayout(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("W", 60)
	cluster := startHosts(t, []string{"h1", "h2", "h" + long},
		sched.VM{Name: "a", Need: 2, Memory: units.GiB, Host: "h1"}, sched.VM{Name: "b", Need: 2, Memory: units.GiB, Host: "h1"},
		sched.VM{Name: "c" + long, Need: 2, Memory: units.GiB, Host: "h" + long}, sched.VM{Name: "d" + long, Need: 1, Memory: units.GiB, Host: "h" + long})
	api, b := cluster.Client(), newBrowser(t, cluster.URL)

	t.Run("long names leave the figures in sight", func(t *testing.T) {
		b := b.in(t)
		stops := [][2]string{{"", "Most starved"}, {"vms", long}, {"hosts", long}, {"hosts/h" + long, "c" + long}, {"vms/c" + long, "needs"}, {"map", long}}
		b.open("")
		b.sees("[aria-label='Most starved']", "c"+long)
		b.tour("long", stops)
		b.onPhone()
		b.tour("phone-long", stops)
	})

	t.Run("a chart answers to a finger", func(t *testing.T) {
		b := b.in(t)
		b.onPhone()
		b.open("")
		b.tap(".plot", "")
		b.sees(".chart .when", ":")
		b.tap("h1", "")
		b.lacks(".chart .cursor", "")
	})

	// Each way of using the list sees a VM come that sorts before all others.
	const names = "[...document.querySelectorAll('tbody td:first-child .name')].map(e => e.textContent).join()"
	for i, use := range []struct {
		name       string
		begin, end func(*browser)
	}{
		{"the pointer", func(b *browser) {
			at := evaluate[[2]float64](b, "(box => [box.x + 5, box.y + 5])(document.querySelector('tbody a').getBoundingClientRect())")
			b.do(chromedp.MouseEvent("mouseMoved", at[0], at[1]))
		}, func(b *browser) { b.do(chromedp.MouseEvent("mouseMoved", 0, 0)) }},
		{"the focus", func(b *browser) { b.tabTo("a") }, func(b *browser) { b.do(chromedp.Focus(chromedp.CSS("input"))) }},
	} {
		t.Run("rows hold still under "+use.name, func(t *testing.T) {
			b, newcomer := b.in(t), fmt.Sprint(9-i, "new")
			b.open("vms?order=name")
			before := evaluate[string](b, names)
			use.begin(b)
			ok(api.CreateVM(t.Context(), &pb.CreateVMRequest{Name: newcomer, Config: smallGuest, Host: "h2"}))(t)
			ok(api.UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: "b", Pinned: new(i == 0)}))(t)
			b.sees(".heading", fmt.Sprint(5+i, " VMs"))
			b.until("Boolean(%s) === %t", find("tbody .badge", "pinned"), i == 0)
			if held := evaluate[string](b, names); held != before {
				t.Errorf("the rows went from %s to %s", before, held)
			}
			b.sees("[data-held]", "")
			use.end(b)
			b.until("%s === %q", names, newcomer+","+before)
		})
	}
}

func TestThePreviewOfCapsComesTrue(t *testing.T) {
	t.Parallel()
	cluster := startHosts(t, []string{"h1"}, lopsided[:2]...)
	// The preview names no VM whose need is a guess.
	for name, priority := range map[string]string{"web": "3", "db": "1"} {
		text := map[string]string{"class": "batch", "stated_need": "2", "priority": priority}
		ok(cluster.Client().UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: name, Text: text}))(t)
	}
	b := newBrowser(t, cluster.URL)
	b.open("")
	b.sees("[aria-label='If caps were set']", "1 VM would gain, and 1 VM would lose")
	b.inspect("preview")
	promised := evaluate[map[string]string](b, `Object.fromEntries([...document.querySelectorAll("[aria-label='If caps were set'] tbody tr")]
		.map(row => [row.cells[0].textContent, row.cells[3].textContent]))`)
	b.confirm("caps", "Switch mode")
	eventually(t, func() error {
		for _, guest := range cluster.Host("h1").Guests() {
			if want := ok(strconv.ParseFloat(promised[guest.Name], 64))(t); math.Abs(guest.Rate/guest.Need-want) > 0.05 {
				return fmt.Errorf("%s was promised %v, and gets %v of %v", guest.Name, want, guest.Rate, guest.Need)
			}
		}
		return nil
	})
}
