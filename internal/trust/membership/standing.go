package membership

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// checkInLasts is how long a follower's check-in speaks for it.
	checkInLasts = 3 * time.Minute
	// authorityMargin is how long before the end of the CA, or of the last administrator's credentials, the alert begins.
	authorityMargin = 30 * 24 * time.Hour
	// namesInAlert bounds the nodes that one alert names.
	namesInAlert = 20
)

// Standing is what the node tells the leader of itself.
func (e *Enrolment) Standing() *pb.Standing {
	credentials := e.Credentials()
	return &pb.Standing{Protocol: mtls.Protocol, OverdueAt: timestamppb.New(credentials.OverdueAt()), Authority: pki.Fingerprint(credentials.Authority)}
}

// nodesWhere names, in order, the nodes that have been heard lately and whose standing meets a condition.
func (s *Service) nodesWhere(met func(*pb.Standing) bool) (names []string) {
	trust := s.Log.State().GetTrust()
	for _, name := range slices.Sorted(maps.Keys(trust.GetControllers())) {
		// One that runs and follows no leader checks in every few seconds.
		last := s.Reports.lastOf(identity.Controller, name)
		if (last.recent() || s.Log.Reachable(name) && time.Since(last.at) < checkInLasts) && met(last.standing) {
			names = append(names, "controller "+name)
		}
	}
	controllers := len(names)
	for name := range trust.GetAgents() {
		if last := s.Reports.last(name); last.recent() && met(last.standing) {
			names = append(names, name)
		}
	}
	slices.Sort(names[controllers:])
	return names
}

// Overdue names the nodes that should have renewed their certificates by now.
func (s *Service) Overdue() []string {
	return s.nodesWhere(func(node *pb.Standing) bool {
		return node.GetOverdueAt() != nil && time.Now().After(node.OverdueAt.AsTime())
	})
}

// Alerts lists what needs an operator, among the members, their certificates and their history. It is for the leader.
func (s *Service) Alerts() (alerts []*pb.Alert) {
	for _, loss := range consensus.Losses(s.Log.State()) {
		alerts = append(alerts, alert.DecisionsLost.About("", "%s", loss))
	}
	if names := s.nodesWhere(func(node *pb.Standing) bool { return node.GetProtocol() < mtls.Protocol }); len(names) > 0 {
		alerts = append(alerts, alert.MixedReleases.About("", "vcsched is still to be upgraded on %s; until then, no VM is moved or started there", listed(names)))
	}
	if names := s.nodesWhere(func(node *pb.Standing) bool { return node.GetProtocol() > mtls.Protocol }); len(names) > 0 {
		alerts = append(alerts, alert.MixedReleases.About("", "a newer vcsched runs on %s; until the controllers are upgraded, no VM is moved or started there", listed(names)))
	}
	for _, name := range s.Overdue() {
		alerts = append(alerts, alert.RenewalOverdue.About(name, "the renewal of the certificate is overdue on %s; see the log there, since a node whose certificate expires must join again", name))
	}
	if authority, err := s.authority(); err == nil && time.Until(authority.Certificate.NotAfter) < authorityMargin {
		alerts = append(alerts, alert.CAEnding.About("", "the cluster's CA ends on %s, and every certificate with it; run 'vcsched cluster replace-ca' before then",
			authority.Certificate.NotAfter.UTC().Format("2006-01-02 15:04 MST")))
	}
	if last := lastAdministrator(s.Log.State().GetTrust()); last.GetExpires() != nil && time.Until(last.Expires.AsTime()) < authorityMargin {
		alerts = append(alerts, alert.AccessEnding.About("", "no administrator's credentials outlast those of %s, which end on %s; run 'vcsched user add NAME --role administrator'",
			last.Name, last.Expires.AsTime().Format("2006-01-02 15:04 MST")))
	}
	return alerts
}

// lastAdministrator returns the one whose credentials last longest. Other users' may end unannounced, since that is what a lifetime is for.
func lastAdministrator(trust *pb.Trust) (last *pb.Member) {
	for _, user := range byName(trust.GetUsers()) {
		switch {
		case user.Role != string(identity.Administrator):
		case user.Expires == nil:
			return user
		case last == nil || user.Expires.AsTime().After(last.Expires.AsTime()):
			last = user
		}
	}
	return last
}

func listed(names []string) string {
	if more := len(names) - namesInAlert; more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:namesInAlert], ", "), more)
	}
	return strings.Join(names, ", ")
}
