//go:build xen

package lab_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/internal/release"
	"github.com/vcsched/vcsched/lab"
)

// The commit of the release before this one, and the version that its package had.
const earlierCommit, earlierVersion = "8364968", "0.1.324"

// TestUpgrade follows "Upgrading" in the changelog, from the package of the earlier release. It needs git's history.
func TestUpgrade(t *testing.T) {
	earlier := t.TempDir()
	if output, err := exec.Command("sh", "-c", `git -C .. archive "$0" | tar -xC "$1"`, earlierCommit, earlier).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	l := boot(t, lab.Options{Systemd: true})
	first, second, names := l.Hosts[0], l.Hosts[1], []string{"a", "b"}
	build(t, earlier, l.Share, "deb", "VERSION="+earlierVersion)
	build(t, "..", filepath.Join(l.Share, "new"), "deb")
	defer logJournalsIfFailed(t, l)

	foundByTheTutorial(t, l)
	must(t, first.StartGuests(t.Context(), lab.Guest{Name: "a", Work: lab.Steady(0.05), Extra: "cap = 80"}, lab.Guest{Name: "b", Work: lab.Steady(0.05)}))
	// Each guest has one of the earlier release's caps when the upgrade begins, and b has been moved by that release.
	retryOn(t, first, "vcsched vm pin a && vcsched set mode=full budget=3GiB sharing=equal strict=true")
	retryOn(t, first, "vcsched vm migrate b "+second.Name)
	eventually(t, "a cap of vcsched's", func() error {
		limit := caps(t, first)["a"]
		return expect(limit > 0 && limit < 80, "the cap is %d", limit)
	})
	domains := func() string {
		return column(t, first, "xl list", 6, 1)["a"] + " " + column(t, second, "xl list", 6, 1)["b"]
	}
	before := domains()

	changelog, err := os.ReadFile("../CHANGELOG.md")
	must(t, err)
	step := func(command string) string {
		must(t, expect(strings.Contains(string(changelog), "`"+command+"`"), "the changelog has no step %q", command))
		return strings.Replace(command, "FILE", "/root/before.backup", 1)
	}
	retryOn(t, first, step("vcsched backup FILE"))
	retryOn(t, first, step("vcsched pause"))
	retryOn(t, first, step("vcsched status"))
	for _, h := range l.Hosts { // the first is the controller
		installed := on(t, h, "cd /mnt/new && "+step("dpkg -i --force-confold vcsched_*_amd64.deb")+" && vcsched version")
		must(t, expect(strings.Contains(installed, "vcsched "+release.Version+" (") && !strings.Contains(installed, "downgrading"), "%s", installed))
		for _, name := range names {
			expectOneLife(t, l, name)
		}
	}
	retryOn(t, first, step("vcsched resume"))
	must(t, expect(domains() == before, "the guests' domains were %s, and are %s", before, domains()))

	for _, h := range l.Hosts {
		retryOn(t, first, "vcsched host show "+h.Name+" | grep -E '^Agent: +"+release.Version+" '")
	}
	retryOn(t, first, "vcsched settings | grep -E '^budget +3GiB' && vcsched vm list | grep '^a .*pinned'")
	retryOn(t, first, "vcsched vm migrate b "+first.Name)
	retryOn(t, first, "vcsched set mode=observe")
	if home, err := onlyCopy(t, l, "b"); home != first || err != nil {
		t.Errorf("the new release has not moved b: %v", err)
	}
	eventually(t, "the operator's caps to be back", func() error {
		limits := caps(t, first)
		return expect(limits["a"] == 80 && limits["b"] == 0, "the caps are %v", limits)
	})
	for _, name := range names {
		expectOneLife(t, l, name)
	}
}
