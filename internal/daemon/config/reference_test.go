package config

import (
	"strings"
	"testing"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/test/reference"
)

func TestReference(t *testing.T) {
	page := reference.New(t, "Configuration", "These are the keys of `"+DefaultPath+"`, which [configures one machine's daemons](../cluster.md#configuration).\n"+
		"A key like `agent.xl` is written as `xl` under `agent`. Where a flag is repeated, the file takes a list.")
	page.Table("Key", "Flag", "Meaning")
	for _, section := range []identity.Role{"", identity.Controller, identity.Agent} {
		for _, s := range Default().settings(section) {
			flag := "`--" + strings.ReplaceAll(s.key, "_", "-") + "`"
			if s.fileOnly {
				flag = "none"
			}
			page.Row(strings.TrimPrefix(string(section)+"."+s.key, "."), flag, s.usage)
		}
	}
	page.Check("configuration.md")
}
