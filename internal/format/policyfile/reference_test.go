package policyfile

import (
	"testing"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/reference"
)

func TestReference(t *testing.T) {
	page := reference.New(t, "Keys of the policy file", "A [policy file](../policy.md) has the sections [`settings`](settings.md), `vms`, `hosts` and `windows`.\n"+
		"Each entry under `vms` or `hosts` says [what it matches](../policy.md#entries) with `match` or `tag`, and gives any of the keys below.")
	section := func(title string, keys Keys) {
		page.Paragraph("## %s", title)
		page.Table("Key", "Default", "Also set by", "Meaning")
		for _, key := range keys.All {
			command := key.Command
			if command != "" {
				command = "`" + command + "`"
			}
			page.Row(key.Name, key.byDefault, command, key.meaning)
		}
	}
	section("VMs", VMKeys)
	section("Hosts", HostKeys)
	page.Paragraph("## Windows")
	page.Table("Key", "Default", "Meaning")
	for _, key := range windowKeys(&pb.Window{}) {
		page.Row(key.name, key.byDefault, key.meaning)
	}
	page.Check("policy-keys.md")
}
