package packaging_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/internal/daemon/config"
)

func TestTheShippedConfigReadsWithAndWithoutItsExamples(t *testing.T) {
	shipped, err := os.ReadFile("vcsched.yaml")
	if err != nil {
		t.Fatal(err)
	}
	uncommented := regexp.MustCompile(`(?m)^#(\w|  )`).ReplaceAllString(string(shipped), "$1")
	for text, fenceWords := range map[string]int{string(shipped): 0, uncommented: 2} {
		c, err := config.Read("vcsched.yaml", strings.NewReader(text))
		if err != nil {
			t.Fatal(err)
		}
		if c.DataDir != config.DefaultDataDir || len(c.Controller.FenceCommand) != fenceWords {
			t.Errorf("read %+v", c)
		}
	}
}
