package packaging_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/format/units"
)

func TestEveryAlertHasARuleAndIsInTheManual(t *testing.T) {
	rules, rulesErr := os.ReadFile("prometheus/alerts.yml")
	manual, manualErr := os.ReadFile("../docs/monitoring.md")
	if rulesErr != nil || manualErr != nil {
		t.Fatal(rulesErr, manualErr)
	}
	for _, kind := range alert.Kinds() {
		rule := fmt.Sprintf(`alert: Vcsched%s\n +expr: .*vcsched_alert\{name="%[1]s"\}.*\n( +for: .*\n)? +labels: \{severity: %s\}`, kind.Name, kind.Severity)
		if !regexp.MustCompile(rule).Match(rules) {
			t.Errorf("no rule of alerts.yml fires as %s for %s", kind.Severity, kind.Name)
		}
		delay := strings.TrimPrefix(units.FormatDuration(kind.Delay), "0s")
		if !regexp.MustCompile(fmt.Sprintf("\\| `%s` \\| %s \\|[^|]*\\| %s ?\\|", kind.Name, kind.Severity, delay)).Match(manual) {
			t.Errorf("the manual does not have %+v", kind)
		}
	}
}
