package bmc

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// agentScript keeps its power, arguments and input in files beside itself. The address picks a fault.
const agentScript = `#!/bin/sh
input=$(cat)
echo "$# $input" >>"$0.calls"
case "$input" in
action=metadata) echo '<resource-agent><parameters><parameter name="ip"/><parameter name="password"/></parameters>
<actions><action name="on"/><action name="off"/><action name="reboot"/><action name="status"/></actions></resource-agent>' ;;
*ip=\"tells*) echo "login refused: $input" >&2; exit 1 ;;
*ip=\"crashes*) exit 2 ;;
*ip=\"hangs*) sleep 60 ;;
action=on*) rm -f "$0.off" ;;
action=off*) : >"$0.off" ;;
action=status*) if [ -e "$0.off" ]; then echo "Status: OFF"; exit 2; fi ;;
esac
`

func newDir(t *testing.T, text string, mode os.FileMode) (d Dir, agent string) {
	d, agent = Dir{t.TempDir(), time.Minute}, filepath.Join(t.TempDir(), "fence_test")
	file := filepath.Join(d.Path, "h1")
	for _, err := range []error{
		os.WriteFile(agent, []byte(agentScript), 0o700),
		os.WriteFile(file, []byte(strings.ReplaceAll(text, "AGENT", agent)), mode), os.Chmod(file, mode),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return d, agent
}

func TestAHostIsSwitchedWithItsOptionsOnStandardInput(t *testing.T) {
	d, agent := newDir(t, "\ufeff# rack 1\r\nAgent = AGENT\r\n\r\nip=\"10.0.0.1\"\r\npassword=a#b= \"c\r\n", 0o600)
	if !d.Has("h1") || d.Has("h2") || d.Has("..") {
		t.Error("only h1 has a file")
	}
	for _, want := range []bool{false, true} {
		err := d.Switch(t.Context(), "h1", want)
		if on, statusErr := d.IsOn(t.Context(), "h1"); on != want || err != nil || statusErr != nil {
			t.Errorf("switched on: %t, and shown on: %t; %v, %v", want, on, err, statusErr)
		}
	}
	calls, _ := os.ReadFile(agent + ".calls")
	if want := "0 action=off\nip=\"10.0.0.1\"\npassword=\"a#b= \"c\"\n"; !strings.Contains(string(calls), want) {
		t.Errorf("the agent got %q, want %q in it", calls, want)
	}
}

// ipmiScript runs ipmitool as fence_ipmilan does, and toolScript notes all that another user could see of that.
const (
	ipmiScript = `#!/bin/sh
eval "$(cat)"
if [ "$action" = metadata ]; then echo '<resource-agent><parameters><parameter name="ipmitool_path"/>
<parameter name="password"/><parameter name="passwd"/><parameter name="password_script"/></parameters>
<actions><action name="on"/><action name="off"/><action name="reboot"/><action name="status"/></actions></resource-agent>'; exit; fi
[ -z "$password_script" ] || password=$($password_script)
"$ipmitool_path" -P "$password$passwd" chassis power "$action"
`
	toolScript = `#!/bin/sh
cat /proc/$$/cmdline /proc/$$/environ >"$0.visible"
while [ $# -gt 1 ]; do shift; done
cat "$1" >"$0.read"
`
)

func TestIPMIToolReadsThePasswordFromAFile(t *testing.T) {
	for _, line := range []string{"password=hunter2", "passwd=hunter2", "password_script=printf hunter%s 2"} {
		tool := filepath.Join(t.TempDir(), "it's ipmitool")
		d, agent := newDir(t, "agent=AGENT\nipmitool_path="+tool+"\n"+line, 0o600)
		if err := errors.Join(os.WriteFile(agent, []byte(ipmiScript), 0o700), os.WriteFile(tool, []byte(toolScript), 0o700)); err != nil {
			t.Fatal(err)
		}
		err := d.Switch(t.Context(), "h1", true)
		visible, _ := os.ReadFile(tool + ".visible")
		read, _ := os.ReadFile(tool + ".read")
		if err != nil || string(read) != "hunter2\n" || !strings.Contains(string(visible), "chassis") || strings.Contains(string(visible), "hunter2") {
			t.Errorf("%s: ipmitool read %q and showed %.100q: %v", line, read, visible, err)
		}
	}
}

func TestErrorsNameTheCauseAndNoSecret(t *testing.T) {
	for _, test := range []struct {
		text  string
		mode  os.FileMode
		words string
	}{
		{"agent=AGENT\npassword=hunter2", 0o640, "chmod 600"},
		{"password=hunter2", 0o600, "names no fence agent"},
		{"agent=AGENT\npassword: hunter2", 0o600, "line 2: expected NAME=VALUE"},
		{"agent=AGENT\nhunter2==", 0o600, "has no such option"},
		{"agent=AGENT\npassword=hunter2\npassword=hunter2", 0o600, "line 3: the option of line 2 is repeated"},
		{"agent=AGENT -p hunter2", 0o600, "line 1: the agent is one program"},
		{"agent=AGENT\nip=10.0.0.1 # rack 1", 0o600, "line 2: a comment needs a line of its own"},
		{"agent=AGENT\naction=reboot", 0o600, "chooses the action"},
		{"agent=AGENT\nverbose=1", 0o600, "could log its secrets"},
		{"agent=AGENT.missing", 0o600, "no such file"},
		{"agent=true", 0o600, "no fence agent"},
		{"agent=AGENT\nip=tells\npassword=hunter2", 0o600, "[removed]"},
		{"agent=AGENT\nip=crashes", 0o600, "exit status 2"},
		{"agent=AGENT\nip=hangs", 0o600, "no answer within"},
	} {
		d, _ := newDir(t, test.text, test.mode)
		if strings.Contains(test.text, "hangs") {
			d.Timeout = 200 * time.Millisecond
		}
		if _, err := d.IsOn(t.Context(), "h1"); err == nil || !strings.Contains(err.Error(), test.words) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want an error with %q", test.text, err, test.words)
		}
	}
}

func FuzzNoOptionBecomesTwo(f *testing.F) {
	f.Add("agent=a\nip=\"1\"\rpassword=x=y\n")
	f.Fuzz(func(t *testing.T, text string) {
		d, err := parseDevice("h1", strings.NewReader(text))
		if err != nil {
			return
		}
		for _, o := range d.options {
			if o.name == "action" || strings.ContainsAny(o.name+o.value, "\r\n") {
				t.Errorf("%q gives the option %v", text, o)
			}
		}
	})
}
