package membership

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestTheLeaderAlertsOnReleasesRenewalsAndTheCA(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const day = 24 * time.Hour
		r := newRig(t)
		report := func(agent *Enrolment) {
			message, err := agent.Seal(&pb.Report{Host: agent.Credentials().Name}, 0)
			check(t, err)
			_, err = r.Reports.Open(message, 0)
			check(t, err)
		}
		expect := func(text string) {
			t.Helper()
			if alerts := r.Alerts(); len(alerts) != min(len(text), 1) || !strings.Contains(fmt.Sprint(alerts), text) {
				t.Errorf("got the alerts %q, want %q", alerts, text)
			}
		}
		report(r.agents[0])
		expect("")

		// The release before has no standing in its reports. They count all the same, or it would be fenced.
		older, _ := proto.Marshal(&pb.Report{Host: "h2"})
		_, err := r.Reports.Open(r.agents[1].Credentials().SealReport(0, older), 0)
		check(t, err)
		expect("still to be upgraded on h2;")
		_, err = r.ReplaceAuthority(t.Context(), &pb.ReplaceAuthorityRequest{})
		wantError(t, err, "finish the upgrade")
		report(r.agents[1])

		for age, want := range map[time.Duration]string{30*day + time.Hour: "", 32 * day: "overdue on h1;"} {
			current := r.agents[0].Credentials()
			aged, err := r.first.Authority().Credentials(current.PrivateKey(), pki.Grant{
				Cluster: current.Cluster, Identity: current.Identity, Now: time.Now().Add(-age), Lifetime: pki.NodeLifetime,
			})
			check(t, err)
			report(&Enrolment{credentials: aged})
			expect(want)
		}
		report(r.agents[0])

		addUser := func(name, role string, lifetime *durationpb.Duration) {
			_, err := r.AddUser(t.Context(), &pb.AddUserRequest{Name: name, Role: role, PublicKey: pki.NewKey().PublicDER(), Lifetime: lifetime})
			check(t, err)
		}
		addUser("visitor", "viewer", durationpb.New(day))
		expect("")
		addUser("deputy", "administrator", durationpb.New(10*day))
		expect("those of deputy, which end on 2000-01-11")
		addUser("keeper", "administrator", durationpb.New(40*day))
		expect("")

		ending := pki.NewAuthority("ours", time.Now().Add(-(30*365-20)*day))
		_, err = r.ReplaceAuthority(t.Context(), &pb.ReplaceAuthorityRequest{Authority: ending.PEM()})
		check(t, err)
		expect("the cluster's CA ends on 2000-01-21")
	})
}
