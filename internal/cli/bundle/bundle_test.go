package bundle

import (
	"strings"
	"testing"
)

func TestSecretsAreBlankedAndTheRestStays(t *testing.T) {
	for _, text := range []string{
		"before echo vcs1-HUSH | after",
		`before "rbd:pool/a:id=x:key=HUSH==:conf=a" after`,
		"before iscsi://user%HUSH/HUSH:HUSH@HUSH@after/iqn",
		"before iqn=a,password=HUSH:HUSH,HUSH&HUSH after",
		"before https://admin:HUSH@after",
		`before msg="vncpasswd=\"HUSH\"" after`,
		"before fence_ipmilan --password HUSH after",
		"before /login#token=HUSH after",
		"before -----BEGIN EC PRIVATE KEY-----\nHUSH\n-----END EC PRIVATE KEY-----\nafter",
	} {
		if got := string(blankSecrets([]byte(text))); strings.Contains(got, "HUSH") || !strings.HasPrefix(got, "before") || !strings.Contains(got, "after") {
			t.Errorf("%q becomes %q", text, got)
		}
	}
}
