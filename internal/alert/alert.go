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
	// Subject is the sort of thing that it is about, if any. Meaning is its entry in docs/reference, in Markdown.
	Subject, Meaning string
}

var kinds []Kind

func kind(name, severity string, delay time.Duration, subject, meaning string) Kind {
	kinds = append(kinds, Kind{name, severity, delay, subject, meaning})
	return kinds[len(kinds)-1]
}

// The kinds, the most urgent first.
var (
	GuestClash = kind("GuestClash", Critical, 0, "VM",
		"Two running guests have one UUID or one name, or write one disk")
	DecisionsLost = kind("DecisionsLost", Critical, 0, "",
		"The controllers' log may [lack decisions](../cluster.md#damaged-or-old-data) that were committed")
	MigrationUnsettled = kind("MigrationUnsettled", Critical, time.Minute, "VM",
		"A move is in doubt, and its guest may be suspended")
	HostDown = kind("HostDown", Critical, 0, "host",
		"It does not report, or it is fenced. This lasts until it is back or removed")
	HostSilent = kind("HostSilent", Critical, time.Minute, "host",
		"Its agent was stopped or cannot list its guests, so it is not fenced")
	HostNotFenced = kind("HostNotFenced", Critical, time.Minute, "host",
		"Its fence fails, or it shows signs of life without reporting")
	RestartFailed = kind("RestartFailed", Critical, 0, "VM",
		"An attempt to restart it has failed, and it does not run yet")
	VMLost = kind("VMLost", Critical, 0, "VM",
		"It went down with its host, and does not run yet; or it cannot be started after a reboot or a stop for maintenance")

	SecondStart = kind("SecondStart", Warning, time.Minute, "VM",
		"Another host would start it again at boot")
	VMUnrestartable = kind("VMUnrestartable", Warning, time.Minute, "VM",
		"It would stay down if its host failed, in spite of `--restart` or `--autostart`")
	MirrorDegraded = kind("MirrorDegraded", Warning, time.Minute, "DRBD resource",
		"Its copies are [not in sync](../drbd.md#when-the-link-is-lost), so its guest can neither move nor be restarted on the peer")
	LibvirtDown = kind("LibvirtDown", Warning, time.Minute, "host",
		"Its [libvirt](../libvirt.md#when-libvirt-fails) is stopped or hung")
	LeaderFailing = kind("LeaderFailing", Warning, time.Minute, "the work",
		"Some of the leader's work keeps failing")
	AlgorithmFailing = kind("AlgorithmFailing", Warning, time.Minute, "",
		"The [algorithm](../algorithms.md#in-a-cluster) fails or its answer is refused, so nothing is balanced")
	ControllerDown = kind("ControllerDown", Warning, 5*time.Minute, "controller",
		"It does not answer the leader")
	AgentUnreachable = kind("AgentUnreachable", Warning, time.Minute, "host",
		"It reports, but takes no orders")
	AgentProblem = kind("AgentProblem", Warning, time.Minute, "host",
		"Its agent reports a problem, like a full disk")
	PowerFailed = kind("PowerFailed", Warning, 0, "host",
		"It did not go into standby, or did not wake")
	DrainStuck = kind("DrainStuck", Warning, 5*time.Minute, "host",
		"Some of its VMs cannot leave, or their moves keep failing. Waiting for the budget does not count")
	CycleFailed = kind("CycleFailed", Warning, 0, "host",
		"A cycle ended there, and left it draining or without its VMs")
	VMShortOfMemory = kind("VMShortOfMemory", Warning, time.Minute, "VM",
		"It is shrunk and short, and its host has no memory to give back")
	RuleBroken = kind("RuleBroken", Warning, 5*time.Minute, "rule",
		"The placement breaks it")
	NoSpareHost = kind("NoSpareHost", Warning, 30*time.Minute, "",
		"With `n_plus_one`, the VMs of some host would not fit on the rest")
	MixedReleases = kind("MixedReleases", Warning, 30*time.Minute, "",
		"Some nodes run another release than the leader")
	NewlyMovable = kind("NewlyMovable", Warning, 0, "",
		"After an upgrade in `full` mode, guests of libvirt or on DRBD stay put until you set `move_libvirt` and `move_drbd`")
	RenewalOverdue = kind("RenewalOverdue", Warning, 10*time.Minute, "node",
		"It is a day late in [renewing its certificate](../security.md#certificates)")
	CAEnding = kind("CAEnding", Warning, 0, "",
		"The CA ends within 30 days")
	AccessEnding = kind("AccessEnding", Warning, 0, "",
		"Every administrator was added with a `--lifetime` that ends within 30 days")
	AlertRouteFailing = kind("AlertRouteFailing", Warning, 5*time.Minute, "route",
		"Alerts cannot be sent by this route. The other routes carry this alert")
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
