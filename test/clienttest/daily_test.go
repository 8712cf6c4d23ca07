//go:build ui

package clienttest

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// fill sets the fields of the open dialog, given as names and values. A checkbox takes "on".
func (b *browser) fill(pairs ...string) {
	b.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		b.sees("dialog [name="+pair[0]+"]", "")
		evaluate[bool](b, fmt.Sprintf(`(e => { e.value = %q; e.checked = true; return true; })(document.querySelector('dialog [name=%s]'))`, pair[1], pair[0]))
	}
}

// act opens a dialog with a button, fills it, and confirms it.
func (b *browser) act(selector, button string, pairs ...string) {
	b.t.Helper()
	b.click(selector, button)
	b.fill(pairs...)
	b.inspect("dialog-" + strings.ToLower(strings.ReplaceAll(button, " ", "-")))
	b.click("dialog button.primary", "")
	b.lacks("dialog", "")
}

func TestDailyWork(t *testing.T) {
	cluster := startLopsided(t)
	api, b := cluster.Client(), newBrowser(t, cluster.URL)
	const button = "main button"

	t.Run("settings", func(t *testing.T) {
		b := b.in(t)
		b.open("settings")
		// The mode has its own control.
		for _, name := range slices.DeleteFunc(settingtext.Names(), func(name string) bool { return name == "mode" }) {
			b.sees("[aria-label='Change "+name+"']", "")
		}
		b.act("[aria-label='Change bandwidth']", "Change", "value", "16MiB/s")
		b.act("[aria-label='Change cooldown']", "Change", "value", "90")
		b.act("[aria-label='Change n_plus_one']", "Change", "value", "true")
		b.act("[aria-label='Change n_plus_one']", "Change", "default", "on")
		response, err := api.GetSettings(t.Context(), &pb.GetSettingsRequest{})
		must(t, err)
		if s := response.Settings; s.GetBandwidth() != 16*units.MiB || s.Cooldown.AsDuration() != 90*time.Second || s.GetNPlusOne() {
			t.Errorf("the settings are %v", s)
		}
	})

	t.Run("a VM", func(t *testing.T) {
		b := b.in(t)
		b.open("vms/web")
		b.act(button, "Migrate", "target", "h3")
		b.act("[aria-label=Migration] button", "Cancel")
		b.sees("[aria-label=Events]", "migration.cancelled")
		b.act(button, "Pin", "exceptDrain", "on")
		b.sees("h1", "pinned except for drains")
		b.act(button, "Unpin")
		b.act(button, "Class and share", "class", "batch", "priority", "2")
		response, err := api.GetVM(t.Context(), &pb.GetVMRequest{Vm: "web"})
		must(t, err)
		if vm := response.Vm; vm.Host != "h1" || vm.Pinned || vm.Class != pb.Class_CLASS_BATCH || vm.Priority != 2 {
			t.Errorf("the VM is %v", vm)
		}
		// As auto, db keeps its plain share until it is probed. The preview names no VM whose need is a guess.
		for _, name := range []string{"web", "db"} {
			_, err = api.UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: name, Class: pb.Class_CLASS_BATCH.Enum(), StatedNeed: new(2.0)})
			must(t, err)
		}
		b.visit("")
		b.sees("[aria-label='If caps were set'] tbody", "db")
		b.inspect("preview")
	})

	t.Run("rules and zones, on a phone", func(t *testing.T) {
		b := b.in(t)
		b.do(chromedp.EmulateViewport(390, 800))
		defer b.do(chromedp.EmulateViewport(windowWidth, windowHeight))
		b.open("hosts/h1")
		b.act(button, "Zone and reserve", "zone", "east", "reserved_memory", "0.5G")
		b.sees(".facts", "Zoneeast")
		b.sees(".facts", "512 MiB")
		b.visit("rules")
		b.act(button, "Add a rule", "name", "tiers", "vms", "web, db", "sort", "1")
		b.sees("tbody tr", "tiersnever in one zoneweb, db")
		b.inspect("phone-rules")
		b.act(button, "Remove")
		b.sees("main", "No rules")
	})

	t.Run("a job", func(t *testing.T) {
		b := b.in(t)
		_, err := api.PutTemplate(t.Context(), &pb.PutTemplateRequest{Template: &pb.Template{Name: "small", Config: "type = 'pvh'\nmemory = 512"}})
		must(t, err)
		b.open("jobs")
		b.act(button, "Submit a job", "name", "build", "tasks", "2")
		b.click("tbody a", "build")
		b.act(button, "Scale", "tasks", "3")
		b.sees("[aria-label=Tasks]", "build-2")
		b.act(button, "Stop")
		b.sees("h1", "stopped")
	})
}
