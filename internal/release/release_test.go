package release

import (
	"os"
	"regexp"
	"testing"
)

func TestTheChangelogBeginsWithThisRelease(t *testing.T) {
	changelog, err := os.ReadFile("../../CHANGELOG.md")
	if err != nil {
		t.Fatal(err)
	}
	heading := regexp.MustCompile(`(?m)^## .*`).Find(changelog)
	if !regexp.MustCompile(`^## ` + regexp.QuoteMeta(Version) + ` \(\d{4}-\d\d-\d\d\)$`).Match(heading) {
		t.Errorf("its first heading is %q, and not \"## %s (YYYY-MM-DD)\"", heading, Version)
	}
}
