package xenctl

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

// secretTargets have %s where a secret goes. The key is a script, and what follows it.
var secretTargets = map[string]string{
	" iscsi://chap%%%s@san/iqn.2020-01.example:db/0":                   "iscsi://san/iqn.2020-01.example:db/0",
	" iscsi://san:3260/iqn.2020-01.example:db/0?target_password=%s":    "iscsi://san:3260/iqn.2020-01.example:db/0",
	"block-iscsi //chap:%s@san/iqn.2020-01.example:db/0":               "//san/iqn.2020-01.example:db/0",
	"block-iscsi iqn=iqn.2020-01.example:db,password=%s,portal=san:99": "iqn=iqn.2020-01.example:db,portal=san:99,...",
	" rbd:vms/db@old:id=xen:key=%s":                                    "rbd:vms/db@old",
	" nbd://me:%s@san/db":                                              "nbd://san/db",
	" https://cloud/%s":                                                "https://...",
	` json:{"password":"%s"}`:                                          "...",
	"block-crypt /dev/vg/db:%s":                                        "...",
}

func TestOnlyHarmlessPartsOfATargetAreShown(t *testing.T) {
	for form, want := range secretTargets {
		script, target, _ := strings.Cut(fmt.Sprintf(form, "Hush1/Hush2:Hush3,Hush4"), " ")
		if got := ShowTarget(target, script); got != want || ShowTarget(got, script) != got {
			t.Errorf("%s is shown as %q, and that as %q; want %q", target, got, ShowTarget(got, script), want)
		}
		var s secrets
		s.add(target, script)
		cause := errors.New("cannot open " + target + ", near Hush3")
		if err := s.conceal(cause); strings.Contains(err.Error(), "Hush") || !strings.HasPrefix(err.Error(), "cannot open") || !errors.Is(err, cause) {
			t.Errorf("xl's complaint becomes %v", err)
		}
	}
	for script, target := range map[string]string{"": "/srv/my disks/a=b@c.img", "block-drbd": "r0", "block-nbd": "san 2000", "block": "nbd:san:1:exportname=db"} {
		if got := ShowTarget(target, script); got != target {
			t.Errorf("%q is shown as %q", target, got)
		}
	}
}

func FuzzNoPartOfASecretIsShown(f *testing.F) {
	for _, marks := range []string{"/:", "@/", "?@", "@?", ",=", "% "} {
		f.Add(marks[0], marks[1])
	}
	f.Fuzz(func(t *testing.T, a, b byte) {
		for form := range secretTargets {
			script, target, _ := strings.Cut(fmt.Sprintf(form, "Hush"+string(a)+"Hush"+string(b)+"Hush"), " ")
			if got := ShowTarget(target, script); strings.Contains(got, "Hush") {
				t.Errorf("%q is shown as %q", target, got)
			}
		}
	})
}
