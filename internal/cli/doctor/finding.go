// Package doctor checks a host and its cluster, and says how to mend what it finds.
package doctor

import (
	"fmt"
	"io"
	"strings"

	"github.com/vcsched/vcsched/internal/cli/terminal"
)

// Status is how bad a finding is.
type Status string

// A warning works, but not as well as it could.
const (
	OK   Status = "ok"
	Warn Status = "warn"
	Fail Status = "fail"
)

// Finding is the result of one check.
type Finding struct {
	Check  string `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	// Fix is set unless the status is OK.
	Fix string `json:"fix,omitempty"`
}

// Findings are in the order of the checks.
type Findings []Finding

func (f *Findings) ok(check, format string, args ...any) {
	*f = append(*f, Finding{check, OK, fmt.Sprintf(format, args...), ""})
}

func (f *Findings) add(status Status, check, detail, fix string) {
	*f = append(*f, Finding{check, status, detail, fix})
}

// Failures counts the findings that stop vcsched from working.
func (f Findings) Failures() int {
	count := 0
	for _, finding := range f {
		if finding.Status == Fail {
			count++
		}
	}
	return count
}

// Print writes the findings for people.
func (f Findings) Print(w io.Writer) error {
	table := terminal.NewTable(w)
	for _, finding := range f {
		table.Row(finding.Status, finding.Check, finding.Detail)
		if finding.Fix != "" {
			table.Row(" ", " ", "Fix: "+finding.Fix)
		}
	}
	return table.Flush()
}

// some lists the first few names.
func some(names []string) string {
	const shown = 5
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}
