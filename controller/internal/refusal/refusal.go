// Package refusal makes the errors that the API gives its callers. A refusal has a code,
// which says whose fault it is, and means that nothing was done.
package refusal

import (
	"fmt"
	"regexp"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/sched"
)

// Invalid refuses a request that could never be right.
func Invalid(format string, args ...any) error {
	return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf(format, args...))
}

// NotFound refuses a request that names something unknown.
func NotFound(format string, args ...any) error {
	return connect.NewError(connect.CodeNotFound, fmt.Errorf(format, args...))
}

// Conflict refuses a request that the cluster's present state rules out.
func Conflict(format string, args ...any) error {
	return connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf(format, args...))
}

// Denied refuses a caller.
func Denied(format string, args ...any) error {
	return connect.NewError(connect.CodePermissionDenied, fmt.Errorf(format, args...))
}

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,47}$`)

// CheckName refuses a name that is not fit for a job, a rule or a template.
// Job names become parts of guests' names and of paths.
func CheckName(kind, name string) error {
	if !validName.MatchString(name) {
		return Invalid("%.60q cannot name a %s: use up to 48 letters, digits, dots, hyphens and underscores, starting with a letter or digit", name, kind)
	}
	return nil
}

// CheckRange refuses a number outside low to high, or one that is not a number.
func CheckRange(name string, value, low, high float64) error {
	if value >= low && value <= high {
		return nil
	}
	return Invalid("%s is %v, and must be from %v to %v", name, value, low, high)
}

// Limits on what operators may state about a VM.
const (
	maxCores    = 4096
	maxPriority = 1000
)

// CheckShares refuses a stated need, a priority or a guarantee that is out of range.
func CheckShares(need, priority, guarantee float64) error {
	for _, err := range []error{
		CheckRange("need", need, 0, maxCores),
		CheckRange("priority", priority, 0, maxPriority),
		CheckRange("guarantee", guarantee, 0, maxCores),
	} {
		if err != nil {
			return err
		}
	}
	if err := (sched.VM{Name: "it", Need: sched.Cores(need), Priority: priority, Guarantee: sched.Cores(guarantee)}).Validate(); err != nil {
		return Invalid("%w", err)
	}
	return nil
}
