//go:build ui

package clienttest

import (
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// typeIn replaces a field's text by pressing keys, so that the browser may drop those that the field does not take.
func (b *browser) typeIn(name, text string) {
	b.t.Helper()
	b.fill(name, "")
	b.click("dialog [name="+name+"]", "")
	b.do(chromedp.KeyEvent(text))
}

func (b *browser) save() {
	b.t.Helper()
	b.click("dialog button.primary", "")
	b.lacks("dialog", "")
}

// isRefused types a text, expects the words of a refusal with the text still there, and closes the dialog.
func (b *browser) isRefused(name, text, words string) {
	b.t.Helper()
	b.typeIn(name, text)
	b.click("dialog button.primary", "")
	b.sees("dialog .problem", words)
	b.until("document.querySelector('dialog [name=%s]').value === %q", name, text)
	b.click("dialog button", "Cancel")
	b.lacks("dialog", "")
}

func TestWhatIsTypedIsWhatIsSaved(t *testing.T) {
	cluster := startLopsided(t)
	api, b := cluster.Client(), newBrowser(t, cluster.URL)
	const button = "main button"

	t.Run("settings", func(t *testing.T) {
		b := b.in(t)
		b.open("settings")
		change := func(name string) { b.click("[aria-label='Change "+name+"']", "") }
		for name, text := range map[string]string{"budget": "500MiB", "cooldown": "30m", "hold_time": ".5", "bandwidth": "1Gb/s", "headroom": "1.5", "shared_disks": "/a, /b"} {
			change(name)
			b.typeIn("value", text)
			b.save()
		}
		for _, wrong := range [][3]string{
			{"budget", "off", "0 forbids migration"}, {"budget", "", "not a size"}, {"budget", "8Gb", "bits"}, {"bandwidth", "10mb/s", "bits or bytes"},
			{"headroom", "1,5", "comma"}, {"cooldown", "1,5", "comma"}, {"max_moves_per_host", "2.5", "whole number"},
		} {
			change(wrong[0])
			b.isRefused("value", wrong[1], wrong[2])
		}
		// Saving a dialog as it opens changes nothing.
		for _, name := range []string{"budget", "bandwidth", "hold_time", "shared_disks", "sharing", "strict"} {
			change(name)
			b.save()
		}
		response, err := api.GetSettings(t.Context(), &pb.GetSettingsRequest{})
		must(t, err)
		if s := response.Settings; s.GetBudget() != 500*units.MiB || s.Cooldown.AsDuration() != 30*time.Minute || s.HoldTime.AsDuration() != time.Second/2 ||
			s.GetBandwidth() != 125e6 || s.GetHeadroom() != 1.5 || len(s.SharedDisks.Paths) != 2 || s.GetMaxMovesPerHost() != 1 || s.GetStrict() {
			t.Errorf("the settings are %v", s)
		}
	})

	t.Run("a VM", func(t *testing.T) {
		b := b.in(t)
		b.open("vms/web")
		for _, wrong := range [][3]string{{"guarantee", "500", "2 vCPUs"}, {"stated_need", "3", "2 vCPUs"}, {"priority", "1,5", "comma"}} {
			b.click(button, "Class and share")
			b.isRefused(wrong[0], wrong[1], wrong[2])
		}
		b.click(button, "Class and share")
		b.fill("class", "service")
		_, err := api.UpdateVM(t.Context(), &pb.UpdateVMRequest{Vm: "web", Priority: new(3.0)})
		must(t, err)
		b.save()
		response, err := api.GetVM(t.Context(), &pb.GetVMRequest{Vm: "web"})
		must(t, err)
		if vm := response.Vm; vm.Class != pb.Class_CLASS_SERVICE || vm.Priority != 3 || vm.Guarantee != 0 || vm.StatedNeed != 0 {
			t.Errorf("the VM is %v", vm)
		}
	})

	t.Run("a host", func(t *testing.T) {
		b := b.in(t)
		b.open("hosts/h4")
		b.act(button, "Zone and reserve", "reserved_memory", "1234MiB")
		b.sees(".facts", "1.2 GiB")
		b.act(button, "Zone and reserve", "zone", " west ")
		response, err := api.GetHost(t.Context(), &pb.GetHostRequest{Host: "h4"})
		must(t, err)
		if host := response.Host; host.Zone != "west" || host.ReservedMemory != 1234*units.MiB {
			t.Errorf("the host is in %q, and reserves %d bytes", host.Zone, host.ReservedMemory)
		}
	})

	t.Run("a job", func(t *testing.T) {
		b := b.in(t)
		_, err := api.PutTemplate(t.Context(), &pb.PutTemplateRequest{Template: &pb.Template{Name: "small", Config: "type = 'pvh'\nmemory = 512"}})
		must(t, err)
		b.open("jobs")
		for _, wrong := range [][3]string{{"tasks", "1,0", "comma"}, {"need", "0,5", "comma"}, {"need", "50", "1 vCPU"}} {
			b.click(button, "Submit a job")
			b.fill("name", "build")
			b.isRefused(wrong[0], wrong[1], wrong[2])
		}
	})
}
