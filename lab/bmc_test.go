//go:build xen

package lab_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/daemon/bmc"
)

const bmcPassword = "s3cret-w0rd"

// chassisScript is how ipmi_sim reads and sets the power. It is on while a file exists.
const chassisScript = `#!/bin/sh
case "$1 $2 $3" in
"get power "*) [ -e "$0.on" ] && echo power:1 || echo power:0 ;;
"set power 1") : >"$0.on" ;;
"set power 0") rm -f "$0.on"; echo >>"$0.cuts" ;;
esac
`

const lanConfig = `name "bmc"
set_working_mc 0x20
startlan 1
  addr %s %d
  priv_limit admin
  allowed_auths_admin md5
  guid 0123456789abcdef0123456789abcdef
endlan
chassis_control "%s"
user 2 true "admin" "%s" admin 10 md5
`

const emulatorCommands = `mc_setbmc 0x20
mc_add 0x20 0 no-device-sdrs 0x23 9 8 0x9f 0x1291 0xf02
mc_enable 0x20
`

// simulatedBMC is Debian's ipmi_sim, which speaks IPMI 2.0. Its host starts on.
type simulatedBMC struct {
	chassis string
	// file describes it to vcsched.
	file string
}

func startBMC(t *testing.T, start func(*exec.Cmd) error, address string, port int) simulatedBMC {
	for _, tool := range []string{"ipmi_sim", "ipmitool", "/usr/sbin/fence_ipmilan"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Fatalf("this needs %s: run make lab-tools as root", tool)
		}
	}
	dir := t.TempDir()
	b := simulatedBMC{filepath.Join(dir, "chassis"), fmt.Sprintf(
		"agent=/usr/sbin/fence_ipmilan\nip=%s\nipport=%d\nlanplus=1\ncipher=3\nusername=admin\npassword=%s\n", address, port, bmcPassword)}
	for name, text := range map[string]string{
		"chassis": chassisScript, "chassis.on": "", "commands": emulatorCommands, "lan.conf": fmt.Sprintf(lanConfig, address, port, b.chassis, bmcPassword),
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o700))
	}
	simulator := exec.Command("ipmi_sim", "-n", "-c", "lan.conf", "-f", "commands", "-s", dir)
	simulator.Dir, simulator.Stdout, simulator.Stderr = dir, t.Output(), t.Output()
	must(t, start(simulator))
	t.Cleanup(func() {
		_ = simulator.Process.Kill()
		_ = simulator.Wait()
	})
	return b
}

func (b simulatedBMC) on() bool {
	_, err := os.Stat(b.chassis + ".on")
	return err == nil
}

// cuts counts the times that it was told to take the power away.
func (b simulatedBMC) cuts() int {
	lines, _ := os.ReadFile(b.chassis + ".cuts")
	return len(lines)
}

// TestBMC runs the real fence agent against a BMC on loopback, with no Xen.
func TestBMC(t *testing.T) {
	socket, err := net.ListenPacket("udp4", "127.0.0.1:0")
	must(t, err)
	must(t, socket.Close())
	b := startBMC(t, (*exec.Cmd).Start, "127.0.0.1", socket.LocalAddr().(*net.UDPAddr).Port)
	bmcs := bmc.Dir{Path: t.TempDir(), Timeout: time.Minute}
	describe := func(text string) { must(t, os.WriteFile(filepath.Join(bmcs.Path, "h1"), []byte(text), 0o600)) }
	// ipmitool wipes its arguments soon after it starts, so they are noted before it does.
	spy := filepath.Join(t.TempDir(), "ipmitool")
	must(t, os.WriteFile(spy, []byte("#!/bin/sh\ncat /proc/$$/cmdline /proc/$$/environ /proc/$PPID/cmdline /proc/$PPID/environ >>\"$0.seen\"\nexec ipmitool \"$@\"\n"), 0o700))
	describe(b.file + "ipmitool_path=" + spy)
	for _, want := range []bool{true, false, false, true} {
		must(t, bmcs.Switch(t.Context(), "h1", want))
		shown, err := bmcs.IsOn(t.Context(), "h1")
		must(t, err)
		must(t, expect(b.on() == want && shown == want, "switched on: %t; it is on: %t, and shown on: %t", want, b.on(), shown))
	}
	seen, err := os.ReadFile(spy + ".seen")
	must(t, err)
	must(t, expect(strings.Contains(string(seen), "chassis") && !strings.Contains(string(seen), bmcPassword), "a command line or an environment has the password"))
	for text, words := range map[string]string{
		strings.Replace(b.file, bmcPassword, "s3cret typo", 1): "Failed",
		strings.Replace(b.file, "password", "pasword", 1):      "line 7: /usr/sbin/fence_ipmilan has no such option",
		"agent=/usr/sbin/fence_scsi":                           "cannot switch a host's power",
	} {
		describe(text)
		err := bmcs.Switch(t.Context(), "h1", false)
		if err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "s3cret") || !b.on() {
			t.Errorf("got %v, want an error with %q and no secret, and the host on", err, words)
		}
	}
}
