package node_test

import (
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// startAgent runs a spare host's agent. The channel gives what its Run returns.
func (r *rig) startAgent(host, migrationAddress string) (*node.Agent, *sim.Host, <-chan error) {
	hypervisor := sim.New(sim.Config{Bandwidth: 64 << 30})
	running, err := node.NewAgent(node.AgentConfig{
		Config: node.Config{Enrolment: r.Enrolment(host), ProbeInterval: 200 * time.Millisecond}, MigrationAddress: migrationAddress,
		Agent: agent.Config{Hypervisor: hypervisor, NewHost: true, ReportInterval: 200 * time.Millisecond, SamplePeriod: 200 * time.Millisecond},
	})
	r.check(err)
	ended := make(chan error, 1)
	go func() {
		defer close(ended)
		ended <- running.Run(r.t.Context())
	}()
	r.t.Cleanup(func() { <-ended }) //nolint:errcheck // Tests that expect an error read it first.
	r.awaitReport(host)
	return running, hypervisor, ended
}

func (r *rig) awaitReport(host string) {
	r.t.Helper()
	since := time.Now()
	r.eventually(host+" reports", func() bool {
		elapsed := time.Since(since)
		response, err := r.Client().GetHost(r.t.Context(), &pb.GetHostRequest{Host: host})
		return err == nil && response.Host.ReportAge != nil && response.Host.ReportAge.AsDuration() < elapsed
	})
}

func TestFollowerForwardsInTheCallersName(t *testing.T) {
	r := newRig(t, 3)
	builds, viewer := r.addUser("builds", identity.Administrator), r.addUser("v", identity.Viewer)
	for _, controller := range r.Controllers() {
		for _, protocol := range []connect.ClientOption{connect.WithProtoJSON(), connect.WithGRPC(), connect.WithGRPCWeb()} {
			api := vcschedv1connect.NewClusterServiceClient(r.client(builds, ""), "https://"+controller.Address(), protocol)
			if _, err := api.GetVM(t.Context(), &pb.GetVMRequest{Vm: "nothing"}); connect.CodeOf(err) != connect.CodeNotFound {
				t.Errorf("%s: got %v", controller.Name(), err)
			}
			_, err := api.Pause(t.Context(), &pb.PauseRequest{})
			r.check(err)
			_, err = api.Resume(t.Context(), &pb.ResumeRequest{})
			r.check(err)
		}
		request, _ := http.NewRequest(http.MethodPost, "https://"+controller.Address()+"/vcsched.v1.ClusterService/Pause", strings.NewReader("{}"))
		if got := r.status(r.client(viewer, ""), request, "Content-Type", "application/json", "Vcsched-Caller", "role=administrator&name=builds"); got != http.StatusUnauthorized {
			t.Errorf("a viewer who claims to forward got %d", got)
		}
	}
	events, err := r.Client().ListEvents(t.Context(), &pb.ListEventsRequest{})
	r.check(err)
	if own := slices.DeleteFunc(events.Events, func(event *pb.Event) bool { return event.Actor != "builds" }); len(own) != 18 {
		t.Errorf("builds made %d changes of 18", len(own))
	}
}

func TestRemovedUserIsRefusedOnAnOpenConnection(t *testing.T) {
	r := newRig(t, 1)
	user := r.addUser("reports", identity.Viewer)
	atController, atAgent := r.client(user, ""), r.client(user, pki.AgentServerName)
	scrape := func(client *http.Client, address string) bool {
		request, _ := http.NewRequest(http.MethodGet, "https://"+address+"/metrics", nil)
		return r.status(client, request) == http.StatusOK
	}
	controller, host := r.Controllers()[0].Address(), r.Agent("h1").Address()
	if !scrape(atController, controller) || !scrape(atAgent, host) {
		t.Fatal("a viewer cannot scrape")
	}
	_, err := r.Membership().RemoveUser(t.Context(), &pb.RemoveUserRequest{Name: "reports"})
	r.check(err)
	if scrape(atController, controller) {
		t.Error("the controller still serves him")
	}
	r.eventually("the agent refuses him", func() bool { return !scrape(atAgent, host) })
}

func TestRemovedAgentIsShutOutAndStops(t *testing.T) {
	r := newRig(t, 1, "h2")
	_, _, ended := r.startAgent("h2", "")
	known := r.Enrolment("h2").Trust().GossipKeys[0]
	_, err := r.Membership().RevokeAgent(t.Context(), &pb.RevokeAgentRequest{Name: "h2"})
	r.check(err)
	select {
	case err := <-ended:
		if !errors.Is(err, node.ErrRemoved) {
			t.Errorf("it ended with %v", err)
		}
	case <-time.After(patience):
		t.Fatal("it runs on")
	}
	r.eventually("the key that it knew is out of use", func() bool {
		keys := r.Enrolment("h1").Trust().GossipKeys
		return len(keys) == 1 && !slices.Equal(keys[0], known)
	})
	r.awaitReport("h1")
}

func TestAgentThatMissedARotationCatchesUp(t *testing.T) {
	r := newRig(t, 1)
	r.check(r.Stop("h1"))
	fresh := pki.Random(32)
	r.check(r.Controllers()[0].Log().Update(t.Context(), func(edit *consensus.Edit) error {
		trust := edit.State.Trust
		edit.State.Trust = &pb.Trust{Version: trust.Version + 1, Authority: trust.Authority, GossipKeys: [][]byte{fresh}, Controllers: trust.Controllers, Agents: trust.Agents, Formed: true}
		return nil
	}))
	r.check(r.Restart("h1"))
	r.awaitReport("h1")
	if keys := r.Enrolment("h1").Trust().GossipKeys; !slices.Equal(keys[0], fresh) {
		t.Error("it reports without the new key")
	}
}

func TestCertificatesRenewThemselves(t *testing.T) {
	r := newRig(t, 1)
	const day = 24 * time.Hour
	// A controller holds the CA, so it recovers even from expiry.
	for name, age := range map[string]time.Duration{"h1": 60 * day, "c1": 100 * day} {
		r.check(r.Stop(name))
		enrolment := r.Enrolment(name)
		current := enrolment.Credentials()
		aged, err := r.issuer.Authority.Credentials(current.PrivateKey(), pki.Grant{
			Cluster: current.Cluster, Identity: current.Identity, Now: time.Now().Add(-age), Lifetime: pki.NodeLifetime,
		})
		r.check(err)
		dir := t.TempDir()
		r.check(errors.Join(enrolment.SetCredentials(aged), enrolment.Save(dir), r.Restart(name)))
		r.eventually(name+" has a fresh certificate on disk", func() bool {
			saved, err := membership.Load(dir)
			return err == nil && time.Until(saved.Credentials().Expires) > 89*day
		})
	}
	r.awaitReport("h1")
	r.Close()
}

func TestMigrationUsesItsOwnNetwork(t *testing.T) {
	r := newRig(t, 1, "h2")
	target, hypervisor, _ := r.startAgent("h2", "127.0.0.1:0")
	r.eventually("the leader accepts the move", func() bool {
		_, err := r.Client().MigrateVM(t.Context(), &pb.MigrateVMRequest{Vm: "web", Target: "h2"})
		return err == nil
	})
	var migration *pb.Migration
	r.eventually("the migration ends", func() bool {
		response, err := r.Client().ListMigrations(t.Context(), &pb.ListMigrationsRequest{})
		r.check(err)
		migration = response.Migrations[0]
		return enum.Ended(migration.Phase)
	})
	if len(hypervisor.Guests()) != 1 || migration.TargetAddress == target.Address() {
		t.Errorf("the agent at %s has %d guests after %v", target.Address(), len(hypervisor.Guests()), migration)
	}
	request, _ := http.NewRequest(http.MethodGet, "https://"+migration.TargetAddress+"/healthz", nil)
	if got := r.status(r.client(nil, pki.AgentServerName), request); got != 0 {
		t.Errorf("the migration port answers HTTP with %d", got)
	}
}

func TestNothingIsServedInPlain(t *testing.T) {
	r := newRig(t, 1)
	for _, address := range []string{r.Controllers()[0].Address(), r.Agent("h1").Address()} {
		request, _ := http.NewRequest(http.MethodGet, "http://"+address+"/healthz", nil)
		if got := r.status(&http.Client{Transport: &http.Transport{}}, request); got != 0 {
			t.Errorf("%s answers plain HTTP with %d", address, got)
		}
	}
}

func TestUnreachableControllerGetsNoVote(t *testing.T) {
	r := newRig(t, 1)
	ctx, leader := t.Context(), r.Controllers()[0]
	_, err := r.Membership().ExpectControllers(ctx, &pb.ExpectControllersRequest{Count: 3})
	r.check(err)
	invitation, err := r.Membership().CreateToken(ctx, &pb.CreateTokenRequest{Controllers: true})
	r.check(err)
	token, err := pki.ParseJoinToken(invitation.Token)
	r.check(err)
	// An agent answers there, which is not the controller.
	wrong := r.Agent("h1").Address()
	joined, err := membership.Join(ctx, leader.Address(), token, membership.Application{Name: "c2", ControllerAddress: wrong})
	r.check(err)
	client := vcschedv1connect.NewMembershipServiceClient(r.client(joined[0].Credentials(), ""), "https://"+leader.Address())
	_, err = client.CheckIn(ctx, &pb.CheckInRequest{Address: wrong, GossipAddress: wrong})
	if connect.CodeOf(err) != connect.CodeFailedPrecondition || len(leader.Log().Members()) != 1 {
		t.Errorf("got %v, and the voters %v", err, leader.Log().Members())
	}
}

func TestTakenPortIsAClearError(t *testing.T) {
	founding, _ := membership.NewFounding(nil, 1)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	enrolled, _ := founding.Enrol(identity.Agent, taken.Addr().String(), "h1")
	if _, err := node.NewAgent(node.AgentConfig{Config: node.Config{Enrolment: enrolled[0]}}); err == nil || !strings.Contains(err.Error(), "--address") {
		t.Errorf("got %v", err)
	}
}

func TestHostCommand(t *testing.T) {
	fence := func(script, host string, timeout time.Duration) error {
		return node.HostCommand([]string{"sh", "-c", script, "fence", "two words"}, timeout)(context.Background(), host)
	}
	if err := fence(`test "$#/$1/$2" = "2/two words/h1"`, "h1", patience); err != nil {
		t.Error(err)
	}
	for want, err := range map[string]error{
		`exit status 3 (it said "no\npower")`: fence(`printf 'no\npower' >&2; exit 3`, "h1", patience),
		"no answer within 50ms":               fence("sleep 600 & wait", "h1", 50*time.Millisecond),
		`"--all" is not allowed`:              fence("true", "--all", patience),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
