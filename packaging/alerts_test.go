package packaging_test

import (
	"fmt"
	"os"
	"regexp"
	"testing"

	"github.com/vcsched/vcsched/internal/alert"
)

func TestEveryAlertHasARule(t *testing.T) {
	rules, err := os.ReadFile("prometheus/alerts.yml")
	if err != nil {
		t.Fatal(err)
	}
	for _, kind := range alert.Kinds() {
		rule := fmt.Sprintf(`alert: Vcsched%s\n +expr: .*vcsched_alert\{name="%[1]s"\}.*\n( +for: .*\n)? +labels: \{severity: %s\}`, kind.Name, kind.Severity)
		if !regexp.MustCompile(rule).Match(rules) {
			t.Errorf("no rule of alerts.yml fires as %s for %s", kind.Severity, kind.Name)
		}
	}
}
