package xlcfg

import (
	"fmt"
	"strings"
	"testing"
)

func TestMisspeltKeysAreDoubted(t *testing.T) {
	config, err := Parse("vcpus = 1\ncpus = '2'\nmemroy = 4096\nowner_of_this_guest = 'x'\ndisks = []")
	const want = `[xl.cfg: line 3: xl ignores the key "memroy": did you mean "memory"? xl.cfg: line 5: xl ignores the key "disks": did you mean "disk"?]`
	if got := fmt.Sprint(config.Doubts()); err != nil || got != want {
		t.Errorf("%s, %v", got, err)
	}
}

func TestPastedTextIsExplained(t *testing.T) {
	for text, want := range map[string]string{"memory =\u00a0512": "no-break space", "name = “web”": "curly quotes", "// note": "comment"} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestOnlySlipsAreDoubted(t *testing.T) {
	for key, meant := range map[string]string{
		"dhcp": "", "ip": "", "hostname": "", "netmask": "", "cpu_cap": "", "note": "", "site": "", "team": "", "role": "", "os": "",
		"vcups": "vcpus", "vcpu": "vcpus", "mem": "memory", "kernal": "kernel", "on_powerof": "on_poweroff", "bootloadr": "bootloader",
	} {
		config, err := Parse(key + " = 'x'")
		if err != nil {
			t.Fatal(err)
		}
		if got := config.Doubts(); len(got) != min(len(meant), 1) || meant != "" && !strings.Contains(got[0].Error(), `mean "`+meant+`"`) {
			t.Errorf("%s: got %v, want %q", key, got, meant)
		}
	}
}
