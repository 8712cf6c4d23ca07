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
