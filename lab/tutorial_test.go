//go:build xen

package lab_test

import (
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

// An emulated dom0 that holds both nodes needs more time than the defaults give.
const emulatedTiming = `printf 'agent: {sample_period: 400ms, report_interval: 4s}\ncontroller: {election_timeout: 5s}\n' >>/etc/vcsched/vcsched.yaml`

// guideCommand returns the tutorial's block of commands for real hosts that starts with the given words.
func guideCommand(t *testing.T, start string) string {
	tutorial, err := os.ReadFile("../docs/tutorial.md")
	must(t, err)
	_, guide, _ := strings.Cut(string(tutorial), "## On real hosts")
	block := regexp.MustCompile("```sh\n(" + regexp.QuoteMeta(start) + "[^`]*)```").FindStringSubmatch(guide)
	if block == nil {
		t.Fatalf("the tutorial has no %q", start)
	}
	return "set -e; cd /mnt\n" + strings.ReplaceAll(block[1], "10.0.0.11", "192.0.2.11")
}

// build runs make in a tree of source, and has it put packages into a folder.
func build(t *testing.T, source, folder string, targets ...string) {
	if output, err := exec.Command("make", append([]string{"-C", source, "DIST=" + folder}, targets...)...).CombinedOutput(); err != nil {
		t.Fatalf("make %s: %v\n%s", targets, err, output)
	}
}

// retryOn is for commands that are refused until the agents' reports have caught up.
func retryOn(t *testing.T, h *lab.Host, script string) {
	t.Helper()
	eventually(t, script, func() error {
		output, err := h.Run(t.Context(), script)
		t.Log(output)
		return err
	})
}

// foundByTheTutorial installs the package that is on the share, and makes a cluster of two hosts. It returns the token.
func foundByTheTutorial(t *testing.T, l *lab.Lab) string {
	install := guideCommand(t, "dpkg -i") + emulatedTiming
	eachHost(t, l, func(h *lab.Host) error { _, err := h.Run(t.Context(), install); return err })
	founded := on(t, l.Hosts[0], guideCommand(t, "vcsched init"))
	t.Log(founded)
	token := joinCommand.FindStringSubmatch(founded)[1]
	t.Log(on(t, l.Hosts[1], strings.Replace(guideCommand(t, "echo TOKEN"), "TOKEN", token, 1)))
	return token
}

func logJournalsIfFailed(t *testing.T, l *lab.Lab) {
	for _, h := range l.Hosts {
		if t.Failed() {
			journal, _ := h.Run(t.Context(), "journalctl --no-pager -o cat -u 'vcsched*'")
			t.Logf("%s:\n%s", h.Name, lastLines(journal))
		}
	}
}

// TestTutorial gives the cluster no command and no setting that the tutorial does not.
// Two busy guests share the one core for guests on the first host, and the second host is idle.
func TestTutorial(t *testing.T) {
	l := boot(t, lab.Options{Systemd: true})
	first, second, names := l.Hosts[0], l.Hosts[1], []string{"a", "b"}
	build(t, "..", l.Share, "deb")
	defer logJournalsIfFailed(t, l)
	foundByTheTutorial(t, l)
	must(t, first.StartGuests(t.Context(), lab.Guest{Name: "a"}, lab.Guest{Name: "b"}))
	minYield := func() float64 {
		yields := rates(t, l, 10, names...)
		t.Logf("the consoles show the yields %v", yields)
		return slices.Min(slices.Collect(maps.Values(yields)))
	}
	crowded := minYield()

	retryOn(t, first, guideCommand(t, "vcsched doctor"))
	retryOn(t, first, guideCommand(t, "vcsched advice"))
	must(t, expect(len(guests(t, second)) == 0, "a guest has moved before full mode"))
	retryOn(t, first, guideCommand(t, "vcsched set"))

	eventually(t, "a guest to count on the other host", func() error {
		return expect(len(second.Ticks("a"))+len(second.Ticks("b")) > 0, "none has")
	})
	eventually(t, "a guest on each host", func() error {
		here, there := guests(t, first), guests(t, second)
		return expect(len(here) == 1 && len(there) == 1, "the hosts hold %v and %v", here, there)
	})
	eventually(t, "the minimum yield to rise", func() error {
		balanced := minYield()
		return expect(balanced > 1.4*crowded, "it went from %.2f to %.2f", crowded, balanced)
	})
	for _, name := range names {
		expectOneLife(t, l, name)
	}
}
