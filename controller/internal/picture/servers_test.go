package picture

import (
	"slices"
	"testing"
)

func TestASharesServerIsFoundInEachFormAndNeverInItsPath(t *testing.T) {
	for share, server := range map[string]string{
		"nas:/h9 on /h9":                       "nas",
		"NAS.example.org:/vm on /srv":          "nas",
		"//10.0.0.1/h9 on /srv":                "10.0.0.1",
		"[fd00:0::1]:/vm//h9 on /srv":          "fd00::1",
		"10.0.0.1:6789,10.0.0.2:6789:/ on /h9": "10.0.0.2",
		"nas:volume on /h9":                    "nas",
		"iscsi://user@nas:3260/h9/0":           "nas",
		"nbd:nas:10809":                        "nas",
		"iqn=iqn.2001.x,portal=10.0.0.1:3260":  "10.0.0.1",
	} {
		if got := serversOf(share); !slices.Contains(got, server) || slices.Contains(got, "h9") {
			t.Errorf("%s: got %q, want %s among them", share, got, server)
		}
	}
}
