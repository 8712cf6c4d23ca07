//go:build ui

package clienttest

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestDailyWork(t *testing.T) {
	t.Parallel()
	cluster := startLopsided(t)
	api, b := cluster.Client(), newBrowser(t, cluster.URL)
	const button = "main button"

	t.Run("a dialog saves only what was changed", func(t *testing.T) {
		b := b.in(t)
		b.open("vms/db")
		b.click(button, "Class and share")
		b.fill("class", "service")
		ok(api.UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: "db", Priority: new(3.0)}))(t)
		b.sees(".facts", "Priority3")
		// Neither that refresh nor a click beside the dialog loses what was entered.
		b.do(chromedp.MouseClickXY(5, 400))
		b.save()
		if vm := vmOf(t, cluster, "db"); vm.Class != pb.Class_CLASS_SERVICE || vm.Priority != 3 {
			t.Errorf("the VM is %v", vm)
		}
		ok(api.UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: "db", Priority: new(0.0)}))(t)

		b.visit("settings")
		b.click("[aria-label='Change bandwidth']", "")
		b.sees("dialog", "bandwidth")
		ok(api.UpdateSettings(t.Context(), &pb.UpdateSettingsRequest{Text: map[string]string{"bandwidth": "16MiB/s", "n_plus_one": "true"}}))(t)
		b.save()
		b.act("[aria-label='Change n_plus_one']", "Change", "default", "on")
		if s := ok(api.GetSettings(t.Context(), &pb.GetSettingsRequest{}))(t).Stored; s.GetBandwidth() != 16*units.MiB || s.NPlusOne != nil {
			t.Errorf("the settings are %v", s)
		}
	})

	t.Run("a VM", func(t *testing.T) {
		b := b.in(t)
		b.open("vms/web")
		b.act(button, "Migrate", "target", "h3")
		b.act("[aria-label=Migration] button", "Cancel")
		b.sees("#toast", "web stays on h1.")
		b.visit("hosts/h3")
		b.sees("[aria-label=Events]", "migration.cancelled")
		b.visit("vms/web")
		b.act(button, "Pin", "exceptDrain", "on")
		b.sees("h1", "pinned except for drains")
		b.act(button, "Unpin")
		b.act(button, "Class and share", "class", "batch", "priority", "2")
		response, err := api.GetVM(t.Context(), &pb.GetVMRequest{Vm: "web"})
		must(t, err)
		if vm := response.Vm; vm.Host != "h1" || vm.Pinned || vm.Class != pb.Class_CLASS_BATCH || vm.Priority != 2 {
			t.Errorf("the VM is %v", vm)
		}
	})

	t.Run("rules and zones, on a phone", func(t *testing.T) {
		b := b.in(t)
		b.onPhone()
		b.open("hosts/h1")
		b.act(button, "Edit", "zone", "east", "reserved_memory", "0.5G")
		b.sees(".facts", "Zoneeast")
		b.sees(".facts", "512 MiB")
		b.visit("rules")
		b.act(button, "Add a rule", "name", "tiers", "vms", "web, db", "sort", "1")
		b.sees("tbody tr", "tiersbrokennever in one zoneweb, db")
		b.visit("alerts")
		b.inspect("phone-alerts")
		b.click("tbody a", "tiers")
		b.sees(".heading", "1 broken now")
		b.inspect("phone-rules")
		b.act(button, "Remove")
		b.sees("main", "No rules")
	})

	t.Run("a job", func(t *testing.T) {
		b := b.in(t)
		b.open("jobs")
		b.act(button, "Add a template", "name", "small", "config", smallGuest)
		b.act(button, "Submit a job", "name", "build", "tasks", "2")
		b.click("tbody a", "build")
		b.act(button, "Scale", "tasks", "3")
		b.sees("[aria-label=Tasks]", "build-2")
		b.act(button, "Stop")
		b.sees("h1", "stopped")
		b.visit("jobs")
		b.act("[aria-label=Templates] button", "Remove")
		b.sees("main", "No templates")
	})

	t.Run("a VM's life", func(t *testing.T) {
		b := b.in(t)
		file := filepath.Join(t.TempDir(), "mail.cfg")
		must(t, os.WriteFile(file, []byte("name = 'mail'\n"+smallGuest), 0o600))
		b.open("vms")
		b.click(button, "Create a VM")
		b.do(chromedp.SetUploadFiles(chromedp.CSS("dialog [type=file]"), []string{file}))
		b.until("document.querySelector('textarea').value")
		b.fill("host", "h4")
		b.click("dialog button", "Preview")
		b.sees(".outcome", "mail would start on h4")
		b.inspect("dialog-create")
		if _, err := api.GetVM(t.Context(), &pb.GetVMRequest{Vm: "mail"}); err == nil {
			t.Error("the preview has created the VM")
		}
		b.save()
		b.sees(".heading", "on h4")
		b.act(button, "Reboot")
		b.sees("[aria-label=Events]", "vm.reboot")
		b.sees(button, "Reboot")
		b.act(button, "Stop")
		b.sees("h1", "stopped")
		b.inspect("stopped")
		b.act(button, "Start", "host", "h3")
		b.sees(button, "Reboot")
		if guests := cluster.Host("h3").Guests(); len(guests) != 1 || guests[0].Name != "mail" {
			t.Errorf("h3 has %v", guests)
		}
		b.act(button, "Stop", "force", "on")
		b.act(button, "Delete")
		b.sees(".heading", "3 VMs")
	})

	t.Run("the policy", func(t *testing.T) {
		b := b.in(t)
		b.open("policy")
		b.sees("pre", "zone: east")
		b.click(button, "Change the policy")
		b.typeIn("text", "vms: [{match: db, priority: 4}]")
		// A double click only previews.
		b.hit("dialog button", "Preview", func(x, y float64) {
			b.do(chromedp.MouseClickXY(x, y))
			b.sees(".outcome", "VM db: priority")
			at := evaluate[[2]float64](b, aim+"(document.querySelector('dialog .primary'))")
			b.do(chromedp.MouseClickXY(at[0], at[1], chromedp.ClickCount(2)))
		})
		b.inspect("dialog-policy")
		if vm := vmOf(t, cluster, "db"); vm.Priority == 4 {
			t.Error("the preview has changed the VM")
		}
		ok(api.UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: "db", Priority: new(5.0)}))(t)
		b.click("dialog button", "Apply")
		b.sees("dialog .problem", "changed since the preview")
		b.save()
		b.sees("pre", "priority: 4")
		b.inspect("policy")
		b.visit("vms/db")
		b.sees("tbody tr", "priority4entry 1")
	})
}
