//go:build ui

package clienttest

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// addUser adds the user "the-ROLE", and waits until every controller knows.
func addUser(t *testing.T, cluster *devcluster.Cluster, role identity.Role) *pki.Credentials {
	key := pki.NewKey()
	user := ok(cluster.Membership().AddUser(t.Context(), &pb.AddUserRequest{Name: "the-" + string(role), Role: string(role), PublicKey: key.PublicDER()}))(t)
	revision := ok(cluster.Leader(t.Context()))(t).Log().State().Revision
	eventually(t, func() error {
		return unless(!slices.ContainsFunc(cluster.Controllers(), func(c *node.Controller) bool { return c.Log().State().Revision < revision }), "a controller lags")
	})
	return ok(pki.NewCredentials(key, user.Certificate, cluster.Enrolment("c1").Credentials().Authority))(t)
}

func follower(t *testing.T, cluster *devcluster.Cluster) *node.Controller {
	leader, all := ok(cluster.Leader(t.Context()))(t), cluster.Controllers()
	return all[slices.IndexFunc(all, func(c *node.Controller) bool { return c != leader })]
}

// signIn opens a user's login link for one controller, and returns the link's token.
func (b *browser) signIn(controller *node.Controller, user *pki.Credentials, lasts time.Duration) string {
	b.t.Helper()
	token := user.SessionToken(time.Now().Add(lasts))
	b.url = "https://" + controller.Address()
	b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(b.url+"/#token="+token))
	b.sees(".user", user.Name)
	return token
}

// These go through the controllers' own HTTPS listeners, and not through that of dev.
func TestRealControllers(t *testing.T) {
	t.Parallel()
	cluster := startReplicated(t)
	api, b := cluster.Client(), newBrowser(t, "", chromedp.IgnoreCertErrors)
	viewer, submitter, admin := addUser(t, cluster, identity.Viewer), addUser(t, cluster, identity.Submitter), addUser(t, cluster, identity.Administrator)
	ok(api.PutTemplate(t.Context(), &pb.PutTemplateRequest{Template: &pb.Template{Name: "small", Config: smallGuest}}))(t)
	ok(api.SubmitJob(t.Context(), &pb.SubmitJobRequest{Name: "theirs", Template: "small", Tasks: 1}))(t)
	ok(api.AddRule(t.Context(), &pb.AddRuleRequest{Rule: &pb.Rule{Name: "pair", Kind: pb.RuleKind_RULE_KIND_TOGETHER, Vms: []string{"web", "db"}}}))(t)

	t.Run("logging in and out", func(t *testing.T) {
		b, address := b.in(t), "https://"+follower(t, cluster).Address()
		paste := func(text string) {
			b.typeIn("token", text)
			b.press(kb.Enter)
		}
		b.do(chromedp.Navigate(address + "/#/vms/web"))
		paste("wrong")
		b.sees(".login .problem", "")
		b.inspect("login")
		paste(viewer.SessionToken(time.Now().Add(-time.Hour)))
		b.sees(".login .problem", "expired")
		link := address + "/#token=" + viewer.SessionToken(time.Now().Add(2*time.Hour))
		paste(" " + link + " ")
		b.sees("h1", "web")
		b.click("[aria-label='Sign out']", "")
		b.sees("h1", "Sign in")
		b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(link))
		b.sees(".login .problem", "logged out")
		b.until("!location.href.includes('token')")
	})

	t.Run("a login expires, and what was typed outlasts it", func(t *testing.T) {
		b := b.in(t)
		b.signIn(follower(t, cluster), admin, time.Hour)
		b.until("!location.href.includes('token') && !document.cookie")
		b.visit("vms/web")
		b.click("main button", "Class and share")
		b.typeIn("priority", "7")
		// As opening a link in another tab does.
		renew := func(lasts time.Duration) {
			eventually(t, func() error {
				login := "fetch('login', {method: 'POST', body: new URLSearchParams({token: %q})}).then(answer => answer.ok)"
				return unless(evaluate[bool](b, fmt.Sprintf(login, admin.SessionToken(time.Now().Add(lasts)))), "the login is refused")
			})
		}
		renew(3 * time.Second)
		b.sees("h1", "Your login has ended")
		if refusal := b.submit(); !strings.Contains(refusal, "login has ended") || vmOf(t, cluster, "web").Priority == 7 {
			t.Fatalf("after the expiry, the dialog says %q", refusal)
		}
		renew(time.Hour)
		b.save()
		b.sees(".facts", "Priority7")
		b.sees("[aria-label=Events] tr", "the-administrator")
	})

	for _, role := range []struct {
		user    *pki.Credentials
		offered []string
	}{
		{viewer, nil},
		{submitter, []string{"Submit a job"}},
		{admin, []string{
			"Add a rule", "Add a template", "Change", "Change the policy", "Class and share", "Cordon", "Create a VM", "Cycle", "Cycle hosts", "Drain",
			"Edit", "Migrate", "Pause", "Pin", "Placement", "Remove", "Scale", "Stop", "Submit a job", "Ungroup", "caps", "full",
		}},
	} {
		t.Run("what is offered to "+role.user.Name, func(t *testing.T) {
			b := b.in(t)
			b.signIn(follower(t, cluster), role.user, time.Hour)
			var offered []string
			for _, route := range []string{"", "map", "hosts", "hosts/h1", "vms", "vms/web", "jobs", "jobs/theirs", "plan", "alerts", "events", "rules", "policy", "settings"} {
				b.visit(route)
				b.lacks(".banner, main > .empty", "")
				offered = append(offered, evaluate[[]string](b, `[...document.querySelectorAll('main button:enabled:not([aria-pressed]), [aria-label=Mode] [aria-pressed=false]:enabled')]
					.map(e => e.textContent).filter(text => text !== 'Apply plan')`)...)
			}
			if offered = slices.Compact(slices.Sorted(slices.Values(offered))); !slices.Equal(offered, role.offered) {
				t.Errorf("the pages offer %q, want %q", offered, role.offered)
			}
			b.visit("capacity")
			b.sees(".stat", "More that fit")
			answer := evaluate[string](b, "import('./static/lib/api.js').then(api => api.tellLeader('Resume')).then(() => 'done', error => error.code)")
			if want := map[bool]string{true: "done", false: "permission_denied"}[role.user == admin]; answer != want {
				t.Errorf("a change that the page does not offer gets %q, want %q", answer, want)
			}
		})
	}

	t.Run("a submitter manages their own job", func(t *testing.T) {
		b := b.in(t)
		b.signIn(follower(t, cluster), submitter, time.Hour)
		b.visit("jobs")
		b.act("main button", "Submit a job", "name", "mine")
		b.click("tbody a", "mine")
		b.sees(".facts", "the-submitter")
		b.sees("main button", "Scale")
		b.lacks("main button", "Ungroup")
		b.act("main button", "Stop")
		b.sees("h1", "stopped")
	})

	t.Run("the leader falls during a save", func(t *testing.T) {
		b := b.in(t)
		leader := ok(cluster.Leader(t.Context()))(t)
		b.signIn(follower(t, cluster), admin, time.Hour)
		b.visit("jobs")
		b.click("main button", "Submit a job")
		b.typeIn("name", "once")

		// While this edit is open, the save waits inside the leader.
		var editing sync.WaitGroup
		open, fallen := make(chan struct{}), make(chan struct{})
		fall := sync.OnceFunc(func() { close(fallen) })
		defer editing.Wait()
		defer fall()
		editing.Go(func() {
			_ = leader.Log().Update(t.Context(), func(*consensus.Edit) error { close(open); <-fallen; return nil })
		})
		<-open
		b.click(primary, "")
		b.sees("dialog .primary[aria-disabled=true]", "")
		editing.Go(func() { _ = cluster.Stop(leader.Name()) })
		b.lacks("dialog .primary[aria-disabled=true]", "")
		fall()

		// The save has either gone to the next leader, or says that it may not have.
		if refusal := evaluate[string](b, "document.querySelector('dialog .problem')?.textContent ?? ''"); refusal != "" {
			t.Log(refusal)
			b.until("document.querySelector('dialog [name=name]').value === 'once'")
			b.save()
		}
		b.sees("tbody a", "once")
		events := ok(api.ListEvents(t.Context(), &pb.ListEventsRequest{Subject: "once"}))(t).Events
		if submits := slices.DeleteFunc(events, func(e *pb.Event) bool { return e.Kind != "job.submit" }); len(submits) != 1 {
			t.Errorf("the job was submitted as %v", submits)
		}
		editing.Wait()
		must(t, cluster.Restart(leader.Name()))
		b.visit("")
		b.sees(".health", "3 of 3 up")
	})

	t.Run("the controller that serves the page goes", func(t *testing.T) {
		b, serving := b.in(t), follower(t, cluster)
		b.signIn(serving, admin, time.Hour)
		b.visit("vms/db")
		b.sees(".tick", ":")
		b.click("main button", "Class and share")
		b.typeIn("priority", "3")
		must(t, cluster.Stop(serving.Name()))
		if refusal := b.submit(); !strings.Contains(refusal, "may or may not have been made") {
			t.Errorf("the dialog says %q", refusal)
		}
		b.until("document.querySelector('dialog [name=priority]').value === '3'")
		b.dismiss()
		b.sees(".banner", "does not answer")
		b.inspect("gone")

		// The page is drawn again as it goes on trying, and the old figures keep their times.
		const times = "[...document.querySelectorAll('.tick')].map(e => e.textContent).join()"
		before := evaluate[string](b, times)
		evaluate[bool](b, "new Promise(wake => setTimeout(() => requestAnimationFrame(() => wake(true)), 2500))")
		if after := evaluate[string](b, times); after != before {
			t.Errorf("the chart's times went from %s to %s", before, after)
		}
		b.click("[aria-label='Sign out']", "")
		b.sees("dialog", "You are still signed in")
		b.dismiss()

		other := cluster.Controllers()[0]
		b.click(".banner a", "Open "+other.Name())
		b.until("location.href === %q", fmt.Sprintf("https://%s/#/vms/db", other.Address()))
		b.act("main button", "Class and share", "priority", "3")
		b.sees(".facts", "Priority3")
	})
}
