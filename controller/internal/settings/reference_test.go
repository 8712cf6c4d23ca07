package settings

import (
	"cmp"
	"testing"

	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/test/reference"
)

func TestReference(t *testing.T) {
	page := reference.New(t, "Settings", "Settings hold for the whole cluster. `vcsched settings` shows them, and `vcsched set NAME=VALUE` changes them while it runs.\n"+
		"[Daily operations](../operations.md#values) says how to write sizes, rates and durations.")
	page.Table("Setting", "Default", "Meaning")
	for _, name := range settingtext.Names() {
		page.Row(name, cmp.Or(settingtext.Get(Effective(nil), name), "none"), settingtext.Meaning(name))
	}
	page.Check("settings.md")
}
