//go:build xen

package lab_test

import (
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/lab"
)

// testAlive silences a host that has a VM to restart, in each way that leaves it running.
func testAlive(t *testing.T, c *cluster, victim, other *machine) {
	if output, err := exec.Command("make", "-C", "..", "deb", "DIST="+c.Share).CombinedOutput(); err != nil {
		t.Fatalf("make deb: %v\n%s", err, output)
	}
	const install = "dpkg -i /mnt/vcsched_*.deb && systemctl daemon-reload && systemctl reenable vcsched-agent && systemctl start vcsched-agent"
	on(t, victim.Host, "systemctl disable --now vcsched-agent && rm /usr/bin/vcsched /etc/systemd/system/vcsched-agent.service && "+install)
	web := lab.Guest{Name: "web", Work: lab.Steady(0.05)}
	c.run(t, "set", "mode=observe")
	must(t, victim.StartGuests(t.Context(), web))
	c.retry(t, "vm", "set", "web", "--restart", "--config", configFile(t, web))

	// The agent dies without a word, and its unit's condition keeps it from starting again.
	const held = "/run/agent-held"
	const crash = "touch " + held + " && systemctl kill --kill-who=main -s KILL vcsched-agent"
	on(t, victim.Host, `printf '[Service]\nExecCondition=/usr/bin/test ! -e `+held+`\n' >/etc/systemd/system/vcsched-agent.service.d/held.conf && systemctl daemon-reload`)
	for _, way := range []struct{ name, strike, alert, mend string }{
		{"stopping the agent", "systemctl stop vcsched-agent", "its agent was stopped", "systemctl start vcsched-agent"},
		{"removing the package", "dpkg -r vcsched", "its agent was stopped", install},
		{"a hung xl", "kill -STOP $(cat /run/xenstore.pid) && ! timeout 5 xl list", "since its agent answers", "kill -CONT $(cat /run/xenstore.pid)"},
		{"a crash of the agent", crash, "its machine answers", "rm " + held + " && systemctl restart vcsched-agent"},
	} {
		c.awaitHosts(t)
		on(t, victim.Host, way.strike)
		var alerts string
		eventually(t, "an alert after "+way.name, func() error {
			alerts = strings.Join(c.status(t).Alerts, "\n")
			return expect(strings.Contains(alerts, way.alert) || !victim.bmc.on(), "there are only these: %s", alerts)
		})
		before := len(victim.Ticks("web"))
		time.Sleep(fenceAfter + 10*time.Second)
		ran := len(victim.Ticks("web")) - before
		must(t, expect(victim.bmc.cuts() == 0 && victim.bmc.on(), "%s cost the host its power", way.name))
		must(t, expect(ran > 0 && len(other.Ticks("web")) == 0, "after %s, web stopped or was started elsewhere", way.name))
		t.Logf("after %s the host kept its power, and web counted %d more seconds: %s", way.name, ran, alerts)
		on(t, victim.Host, way.mend)
	}
	c.awaitHosts(t)
	expectOneLife(t, c.Lab, "web")
	c.retry(t, "vm", "set", "web", "--restart=false")
	must(t, victim.DestroyGuests(t.Context()))
}
