//go:build xen

package lab_test

import (
	"bytes"
	"os"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

func TestInstall(t *testing.T) {
	l := boot(t, lab.Options{Systemd: true, Capture: true})
	first, second := l.Hosts[0], l.Hosts[1]
	build(t, "..", l.Share, "deb", "deb-guest")
	defer logJournalsIfFailed(t, l)

	t.Run("Reporter", func(t *testing.T) { testReporterPackage(t, second) })

	token := foundByTheTutorial(t, l)
	guest := lab.Guest{Name: "payroll-database", Work: lab.Steady(0.05), Extra: "cap = 80"}
	must(t, first.StartGuests(t.Context(), guest))
	retryOn(t, first, guideCommand(t, "vcsched doctor"))
	for _, script := range []string{guideCommand(t, "vcsched advice"), "vcsched explain " + guest.Name, guideCommand(t, "vcsched set")} {
		retryOn(t, first, script)
	}

	retryOn(t, first, "vcsched vm migrate "+guest.Name+" "+second.Name)
	if home, err := onlyCopy(t, l, guest.Name); home != second || err != nil {
		t.Fatalf("the guest has not moved: %v", err)
	}
	expectOneLife(t, l, guest.Name)

	secrets := []string{guest.Name, lab.MemoryMarker, token}
	capture := func() []byte {
		packets, err := second.Captured()
		must(t, err)
		return packets
	}
	packets := capture()
	t.Logf("captured %d bytes", len(packets))
	if len(packets) < 2<<20 {
		t.Error("the capture is too small to hold the guest, even compressed")
	}
	for _, secret := range secrets {
		if bytes.Contains(packets, []byte(secret)) {
			t.Errorf("the link shows %q", secret)
		}
	}
	// The same search must find them when they do cross in the clear.
	_, err := second.StartDaemon(t.Context(), "sink", "socat -u TCP-LISTEN:9 /dev/null")
	must(t, err)
	retryOn(t, first, "cat /mnt/tiny /mnt/host1/*.cfg | socat -u - TCP:"+second.Address+":9")
	for _, secret := range secrets[:2] {
		eventually(t, "the capture", func() error { return expect(bytes.Contains(capture(), []byte(secret)), "it misses %q", secret) })
	}

	on(t, first, "vcsched set sharing=equal strict=true")
	awaitPassingCap := func(h *lab.Host) {
		eventually(t, "a cap of vcsched's", func() error {
			limit := caps(t, h)[guest.Name]
			return expect(limit > 0 && limit < 80, "the cap is %d", limit)
		})
	}
	awaitPassingCap(second)

	t.Log("a move by hand")
	moveByHand(t, second, first, guest.Name)
	retryOn(t, first, "vcsched vm show "+guest.Name+" | tr -s ' ' | grep -c \"Host: "+first.Name+"\\|Operator's cap: 0.80\" | grep -x 2")
	retryOn(t, first, "vcsched vm migrate "+guest.Name+" "+second.Name)

	t.Log("a crash after which the agent cannot start")
	awaitPassingCap(second)
	on(t, second, `set -e; cp /etc/vcsched/vcsched.yaml /tmp; echo 'no_such_key: 1' >>/etc/vcsched/vcsched.yaml
		kill -STOP $(pgrep -x xl); kill -KILL $(systemctl show -P MainPID vcsched-agent)`)
	eventually(t, "the cap to be released", func() error {
		limit := caps(t, second)[guest.Name]
		return expect(limit == 80, "it is %d", limit)
	})
	retryOn(t, second, "pgrep -x xl && ! ps -o stat= -C xl | grep T")
	on(t, second, "cp /tmp/vcsched.yaml /etc/vcsched/ && systemctl restart vcsched-agent")

	t.Log("removal")
	on(t, second, "mkdir -p /etc/xen/auto && cp /mnt/"+first.Name+"/"+guest.Name+".cfg /etc/xen/auto/")
	retryOn(t, first, "vcsched vm set "+guest.Name+" --autostart")
	retryOn(t, second, "test -s /etc/xen/auto.vcsched/"+guest.Name+".cfg")
	awaitPassingCap(second)
	// The guest's monitor was started by the agent's unit, and must outlive it.
	t.Log(on(t, second, "dpkg -r vcsched && ! systemctl is-active vcsched-agent && ls /var/lib/vcsched/agent/* /etc/xen/auto/"+guest.Name+".cfg"))
	if limit := caps(t, second)[guest.Name]; limit != 80 {
		t.Errorf("without the package, the cap is %d", limit)
	}
	on(t, second, "xl reboot "+guest.Name)
	eventually(t, "the guest to boot again", func() error {
		console, _ := os.ReadFile(second.Dir() + "/guest-" + guest.Name + ".log")
		return expect(bytes.Contains(console, []byte("count 1 ")), "its console is %q", console)
	})
}

// moveByHand runs xl migrate, with socat in the place of ssh.
func moveByHand(t *testing.T, from, to *lab.Host, guest string) {
	_, err := to.StartDaemon(t.Context(), "receiver", "socat -t 60 TCP-LISTEN:8002 EXEC:'xl migrate-receive',nofork")
	must(t, err)
	on(t, from, "xl migrate -s '' "+guest+" 'socat - TCP:"+to.Address+":8002,retry=30'")
}

// testReporterPackage uses dom0, which is the lab's only Xen domain with systemd.
func testReporterPackage(t *testing.T, h *lab.Host) {
	on(t, h, "dpkg -i /mnt/vcsched-guest_*.deb")
	eventually(t, "a report in xenstore", func() error {
		_, err := h.Run(t.Context(), "systemctl is-enabled vcsched-guest && xenstore-read data/vcsched/memory")
		return err
	})
	on(t, h, "dpkg -r vcsched-guest && ! pgrep -x vcsched-guest")
}
