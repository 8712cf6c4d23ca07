// Package alert names the things that need an operator, and the ways in which they reach one.
//
// An alert is of a Kind, which gives it a name and a severity, and is about a subject: a host, a VM or
// the like, or nothing for the whole cluster. Name and subject identify it for as long as it is true.
// Its message is for people, and may change meanwhile.
package alert

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// The severities.
const (
	// Critical means that guests are down or in danger.
	Critical = "critical"
	// Warning means that guests run, and something will not mend itself.
	Warning = "warning"
)

// Kind is a sort of alert. Operators route by its name, so that never changes.
type Kind struct {
	Name, Severity string
	// Delay is how long an alert must last before it is sent. It is shown at once.
	Delay time.Duration
}

var kinds []Kind

func kind(name, severity string, delay time.Duration) Kind {
	kinds = append(kinds, Kind{name, severity, delay})
	return kinds[len(kinds)-1]
}

// The kinds, the most urgent first. docs/monitoring.md says what each means.
var (
	GuestClash         = kind("GuestClash", Critical, 0)
	DecisionsLost      = kind("DecisionsLost", Critical, 0)
	MigrationUnsettled = kind("MigrationUnsettled", Critical, time.Minute)
	HostDown           = kind("HostDown", Critical, 0)
	HostSilent         = kind("HostSilent", Critical, time.Minute)
	HostNotFenced      = kind("HostNotFenced", Critical, time.Minute)
	RestartFailed      = kind("RestartFailed", Critical, 0)
	VMLost             = kind("VMLost", Critical, 0)

	SecondStart       = kind("SecondStart", Warning, time.Minute)
	VMUnrestartable   = kind("VMUnrestartable", Warning, time.Minute)
	MirrorDegraded    = kind("MirrorDegraded", Warning, time.Minute)
	LibvirtDown       = kind("LibvirtDown", Warning, time.Minute)
	LeaderFailing     = kind("LeaderFailing", Warning, time.Minute)
	AlgorithmFailing  = kind("AlgorithmFailing", Warning, time.Minute)
	ControllerDown    = kind("ControllerDown", Warning, 5*time.Minute)
	AgentUnreachable  = kind("AgentUnreachable", Warning, time.Minute)
	AgentProblem      = kind("AgentProblem", Warning, time.Minute)
	PowerFailed       = kind("PowerFailed", Warning, 0)
	DrainStuck        = kind("DrainStuck", Warning, 5*time.Minute)
	CycleFailed       = kind("CycleFailed", Warning, 0)
	VMShortOfMemory   = kind("VMShortOfMemory", Warning, time.Minute)
	RuleBroken        = kind("RuleBroken", Warning, 5*time.Minute)
	NoSpareHost       = kind("NoSpareHost", Warning, 30*time.Minute)
	MixedReleases     = kind("MixedReleases", Warning, 30*time.Minute)
	NewlyMovable      = kind("NewlyMovable", Warning, 0)
	RenewalOverdue    = kind("RenewalOverdue", Warning, 10*time.Minute)
	CAEnding          = kind("CAEnding", Warning, 0)
	AccessEnding      = kind("AccessEnding", Warning, 0)
	AlertRouteFailing = kind("AlertRouteFailing", Warning, 5*time.Minute)
)

// Kinds lists every kind, the most urgent first.
func Kinds() []Kind { return slices.Clone(kinds) }

// KindOf returns an alert's kind, or the zero Kind if this release has none of its name.
func KindOf(alert *pb.Alert) Kind {
	if i := rank(alert); i >= 0 {
		return kinds[i]
	}
	return Kind{}
}

func rank(alert *pb.Alert) int {
	return slices.IndexFunc(kinds, func(k Kind) bool { return k.Name == alert.Name })
}

// About returns an alert of this kind.
func (k Kind) About(subject, format string, args ...any) *pb.Alert {
	return &pb.Alert{Name: k.Name, Severity: k.Severity, Subject: subject, Message: fmt.Sprintf(format, args...)}
}

// ID is the same for an alert for as long as it lasts.
func ID(alert *pb.Alert) string { return alert.Name + " " + alert.Subject }

// Compare puts the more urgent alert first.
func Compare(a, b *pb.Alert) int {
	return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Subject, b.Subject))
}

// Merge sorts alerts, and makes one of those that have one ID. It changes none of them.
func Merge(alerts []*pb.Alert) (merged []*pb.Alert) {
	for _, next := range slices.SortedStableFunc(slices.Values(alerts), Compare) {
		if last := len(merged) - 1; last >= 0 && ID(merged[last]) == ID(next) {
			merged[last] = KindOf(next).About(next.Subject, "%s; %s", merged[last].Message, next.Message)
		} else {
			merged = append(merged, next)
		}
	}
	return merged
}

// Route is a way to a person. Its errors hold no secret, since viewers and support bundles get them.
type Route interface {
	// Name is the same on every controller, and holds no secret.
	Name() string
	// Send returns nil once the receiver has taken all of the notices. It gives up within half a minute.
	Send(ctx context.Context, cluster string, notices []*pb.Notice) error
	// Refresh is how often the receiver must be told again of the alerts that fire. Zero is never.
	Refresh() time.Duration
	// Try sends an alert that ends by itself. Its error is for an administrator, and may say more.
	Try(ctx context.Context, cluster string, notice *pb.Notice) error
}
