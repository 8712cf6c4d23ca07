package node_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

func (r *rig) replaceAuthority(own []byte) {
	r.t.Helper()
	_, err := r.Membership().ReplaceAuthority(r.t.Context(), &pb.ReplaceAuthorityRequest{Authority: own})
	r.check(err)
	r.eventually("the former CA is retired", func() bool {
		nodes, err := r.Membership().ListNodes(r.t.Context(), &pb.ListNodesRequest{})
		return err == nil && !nodes.ReplacingAuthority
	})
}

// dial returns a client of vcsched's own kind for one node.
func (r *rig) dial(credentials *pki.Credentials, role identity.Role, address string) *http.Client {
	client := mtls.NewEndpoint(credentials).Client(identity.Identity{Role: role}, func() []string { return []string{address} })
	r.t.Cleanup(client.CloseIdleConnections)
	return client
}

func (r *rig) serves(client *http.Client) bool {
	request, _ := http.NewRequest(http.MethodGet, mtls.BaseURL+"/metrics", nil)
	return r.status(client, request) == http.StatusOK
}

func (r *rig) awaitAlert(text string) {
	r.t.Helper()
	r.eventually("an alert says "+text, func() bool {
		response, _ := r.Client().GetOverview(r.t.Context(), &pb.GetOverviewRequest{})
		return slices.ContainsFunc(response.GetOverview().GetAlerts(), func(alert string) bool { return strings.Contains(alert, text) })
	})
}

func TestReplacingTheCACarriesMembersOverAndNobodyElse(t *testing.T) {
	r := newRig(t, 3, "h2")
	controller, host := r.Controllers()[0].Address(), r.Agent("h1").Address()
	user, madeUp := r.addUser("v", identity.Viewer), r.issuer.Issue(t, identity.Administrator, "nobody")
	promoted, err := r.issuer.Authority.Credentials(user.PrivateKey(), pki.Grant{
		Cluster: user.Cluster, Identity: identity.Identity{Name: "v", Role: identity.Administrator}, Now: time.Now(), Lifetime: time.Hour,
	})
	r.check(err)
	outsiders := []*http.Client{
		r.dial(madeUp, identity.Controller, controller), r.dial(promoted, identity.Controller, controller), r.dial(madeUp, identity.Agent, host),
	}
	if slices.ContainsFunc(outsiders, func(client *http.Client) bool { return !r.serves(client) }) {
		t.Fatal("the CA does not vouch to begin with")
	}
	session := user.SessionToken(time.Now().Add(time.Hour))

	// c3 and h2 miss both replacements.
	r.check(r.Stop("c3"))
	r.eventually("there is a leader", func() bool {
		_, err := r.Membership().ListNodes(t.Context(), &pb.ListNodesRequest{})
		return err == nil
	})
	r.replaceAuthority(nil)
	own := pki.NewAuthority("the operator's", time.Now())
	r.replaceAuthority(own.PEM())

	r.eventually("the first CA vouches for nobody, even on open connections", func() bool { return !slices.ContainsFunc(outsiders, r.serves) })
	renewal, err := vcschedv1connect.NewMembershipServiceClient(r.dial(user, identity.Controller, controller), mtls.BaseURL).Renew(t.Context(), &pb.RenewRequest{})
	r.check(err)
	user, err = user.Renewed(renewal.Certificate, renewal.AuthorityCertificate)
	r.check(err)
	if !user.Authority.Equal(own.Certificate) || !r.serves(r.dial(user, identity.Agent, host)) {
		t.Error("the user has not carried over")
	}
	whoami, _ := http.NewRequest(http.MethodGet, "https://"+controller+"/whoami", nil)
	r.eventually("the user's link works", func() bool {
		return r.status(r.client(nil, pki.ControllerServerName), whoami, "Authorization", "Bearer "+session) == http.StatusOK
	})

	r.check(r.Restart("c3"))
	r.startAgent("h2", "")
	for _, name := range []string{"c1", "c2", "c3", "h1", "h2"} {
		r.eventually(name+" is under the new CA", func() bool { return r.Enrolment(name).Credentials().Authority.Equal(own.Certificate) })
	}
	r.eventually("a guest moves", func() bool {
		_, _ = r.Client().MigrateVM(t.Context(), &pb.MigrateVMRequest{Vm: "web", Target: "h2"})
		response, _ := r.Client().GetVM(t.Context(), &pb.GetVMRequest{Vm: "web"})
		return response.GetVm().GetHost() == "h2"
	})
}

func TestLoggingOutEndsThatLinkEverywhere(t *testing.T) {
	r := newRig(t, 3)
	user, browser, end := r.addUser("v", identity.Viewer), r.client(nil, pki.ControllerServerName), time.Now().Add(time.Hour)
	call := func(method, address, path, token string) int {
		request, _ := http.NewRequest(method, "https://"+address+path, nil)
		return r.status(browser, request, "Cookie", "__Host-vcsched="+token)
	}
	other := user.SessionToken(end)
	for _, first := range r.Controllers() {
		token := user.SessionToken(end)
		if got := call(http.MethodPost, first.Address(), "/logout", token); got != http.StatusNoContent || call(http.MethodGet, first.Address(), "/whoami", token) != http.StatusUnauthorized {
			t.Errorf("logging out at %s gave %d, or left the link valid", first.Name(), got)
		}
		for _, second := range r.Controllers() {
			r.eventually("the link has ended", func() bool {
				return call(http.MethodGet, second.Address(), "/whoami", token) == http.StatusUnauthorized
			})
			if got := call(http.MethodGet, second.Address(), "/whoami", other); got != http.StatusOK {
				t.Errorf("another link of the user gives %d", got)
			}
		}
	}
}

func TestAnAgentThatKnowsMoreThanTheClusterRaisesAnAlert(t *testing.T) {
	r := newRig(t, 1)
	r.eventually("the agent has a mark", func() bool { return r.Enrolment("h1").Mark().GetEpoch() != 0 })
	r.check(r.Stop("h1"))
	r.check(r.Enrolment("h1").SetMark(&pb.Mark{Epoch: r.Enrolment("h1").Mark().Epoch, Revision: 1000}))
	r.check(r.Restart("h1"))
	r.awaitAlert("agent h1 knew of decisions up to revision 1000")
	if response, err := r.Membership().AcceptLoss(t.Context(), &pb.AcceptLossRequest{}); err != nil || len(response.Alerts) != 1 {
		t.Errorf("got %v, %v", response, err)
	}
}
