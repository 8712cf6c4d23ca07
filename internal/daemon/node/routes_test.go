package node_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/trust/pki/pkitest"
	"github.com/vcsched/vcsched/internal/wire/gate"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Who may use a route. A controller acts as an administrator.
const (
	everyone       = "everyone"
	members        = "agent controller viewer submitter administrator"
	nodes          = "agent controller"
	controllers    = "controller"
	viewers        = "controller viewer submitter administrator"
	submitters     = "controller submitter administrator"
	administrators = "controller administrator"
)

const (
	cluster   = "POST /vcsched.v1.ClusterService/"
	belonging = "POST /vcsched.v1.MembershipService/"
	upkeep    = "POST /vcsched.v1.MaintenanceService/"
	power     = "POST /vcsched.v1.PowerService/"
	pages     = "POST /vcsched.v1.DashboardService/"
)

var agentRoutes = map[string]string{
	"POST /vcsched.v1.AgentService/Direct": controllers,
	"GET /metrics":                         viewers,
	"GET /healthz":                         everyone,
	"GET /readyz":                          everyone,
}

var controllerRoutes = map[string]string{
	"GET /{$}":     everyone,
	"GET /static/": everyone,
	"GET /healthz": everyone,
	"GET /readyz":  everyone,
	"POST /login":  everyone,
	"POST /logout": everyone,
	"GET /metrics": viewers,
	"GET /whoami":  viewers,

	pages + "GetStatus":  viewers,
	pages + "GetMap":     viewers,
	pages + "GetHistory": viewers,

	"POST /vcsched.v1.CapacityService/GetCapacity":    viewers,
	"POST /vcsched.v1.HistoryService/GetReport":       viewers,
	"POST /vcsched.v1.HistoryService/GetTrace":        viewers,
	"POST /vcsched.v1.HistoryCopyService/ListFrames":  controllers,
	"POST /vcsched.v1.HistoryCopyService/GetFrame":    controllers,
	"POST /vcsched.v1.HistoryCopyService/GetSubjects": controllers,

	upkeep + "GetDrainPlan":  viewers,
	upkeep + "GetCyclePlan":  viewers,
	upkeep + "GetCycle":      viewers,
	upkeep + "UpdateHost":    administrators,
	upkeep + "StartCycle":    administrators,
	upkeep + "ContinueCycle": administrators,
	upkeep + "StopCycle":     administrators,

	power + "SetPower":   administrators,
	power + "CheckPower": administrators,

	cluster + "GetOverview":      viewers,
	cluster + "GetSnapshot":      viewers,
	cluster + "Explain":          viewers,
	cluster + "ListAlerts":       viewers,
	cluster + "ListEvents":       viewers,
	cluster + "GetSettings":      viewers,
	cluster + "ListHosts":        viewers,
	cluster + "GetHost":          viewers,
	cluster + "ListVMs":          viewers,
	cluster + "GetVM":            viewers,
	cluster + "ListMigrations":   viewers,
	cluster + "ListRules":        viewers,
	cluster + "ListJobs":         viewers,
	cluster + "GetJob":           viewers,
	cluster + "ListTemplates":    viewers,
	cluster + "ListQuotas":       viewers,
	cluster + "GetPolicy":        viewers,
	cluster + "SubmitJob":        submitters,
	cluster + "ScaleJob":         submitters,
	cluster + "StopJob":          submitters,
	cluster + "UpdateSettings":   administrators,
	cluster + "Pause":            administrators,
	cluster + "Resume":           administrators,
	cluster + "TestAlerts":       administrators,
	cluster + "ApplyAdvice":      administrators,
	cluster + "SetHostState":     administrators,
	cluster + "ConfirmDown":      administrators,
	cluster + "RemoveHost":       administrators,
	cluster + "UpdateVM":         administrators,
	cluster + "MigrateVM":        administrators,
	cluster + "CreateVM":         administrators,
	cluster + "StartVM":          administrators,
	cluster + "StopVM":           administrators,
	cluster + "RebootVM":         administrators,
	cluster + "DeleteVM":         administrators,
	cluster + "ApplyPolicy":      administrators,
	cluster + "CancelMigration":  administrators,
	cluster + "ResolveMigration": administrators,
	cluster + "AddRule":          administrators,
	cluster + "RemoveRule":       administrators,
	cluster + "GroupJob":         administrators,
	cluster + "PutTemplate":      administrators,
	cluster + "RemoveTemplate":   administrators,
	cluster + "PutQuota":         administrators,

	belonging + "Join":                  everyone,
	belonging + "Renew":                 members,
	belonging + "CheckIn":               nodes,
	belonging + "ListNodes":             viewers,
	belonging + "CreateToken":           administrators,
	belonging + "RevokeTokens":          administrators,
	belonging + "ExpectControllers":     administrators,
	belonging + "RemoveController":      administrators,
	belonging + "RevokeAgent":           administrators,
	belonging + "TransferLeadership":    administrators,
	belonging + "RotateGossipKey":       administrators,
	belonging + "ListUsers":             administrators,
	belonging + "AddUser":               administrators,
	belonging + "RemoveUser":            administrators,
	belonging + "Backup":                administrators,
	belonging + "AcceptLoss":            administrators,
	belonging + "ReplaceAuthority":      administrators,
	belonging + "GetBrowserCertificate": viewers,
	belonging + "EndSession":            controllers,
	belonging + "Restore":               administrators,
}

type caller struct {
	name string
	// role is empty for one who must not be recognised.
	role        identity.Role
	credentials *pki.Credentials
	session     string
}

// callers returns one of every role, and one with every kind of bad credentials.
func (r *rig) callers() []caller {
	t, hour := r.t, time.Now().Add(time.Hour)
	viewer, revoked := r.addUser("v", identity.Viewer), r.addUser("gone", identity.Administrator)
	_, err := r.Membership().RemoveUser(t.Context(), &pb.RemoveUserRequest{Name: "gone"})
	r.check(err)
	_, err = r.Membership().RevokeAgent(t.Context(), &pb.RevokeAgentRequest{Name: "spare"})
	r.check(err)
	r.eventually("every node has heard of the revocations", func() bool {
		return !slices.ContainsFunc([]string{"h1", "c1", "c2", "c3"}, func(name string) bool { return len(r.Enrolment(name).Trust().Revoked) < 2 })
	})
	stranger, twin := pkitest.New(r.issuer.Cluster), pkitest.Issuer{Cluster: "twin", Authority: r.issuer.Authority}
	return []caller{
		{"controller", identity.Controller, r.Enrolment("c1").Credentials(), ""},
		{"agent", identity.Agent, r.Enrolment("h1").Credentials(), ""},
		{"viewer", identity.Viewer, viewer, ""},
		{"submitter", identity.Submitter, r.addUser("s", identity.Submitter), ""},
		{"administrator", identity.Administrator, r.addUser("a", identity.Administrator), ""},
		{"viewer's session", identity.Viewer, nil, viewer.SessionToken(hour)},
		{"nobody", "", nil, ""},
		{"expired", "", r.issuer.Lasting(t, identity.Controller, "c1", -time.Minute), ""},
		{"revoked user", "", revoked, ""},
		{"revoked agent", "", r.Enrolment("spare").Credentials(), ""},
		{"another CA's", "", stranger.Issue(t, identity.Controller, "c1"), ""},
		{"another cluster's under the same CA", "", twin.Issue(t, identity.Controller, "c1"), ""},
		{"revoked user's session", "", nil, revoked.SessionToken(hour)},
		{"agent's session", "", nil, r.Enrolment("h1").Credentials().SessionToken(hour)},
	}
}

func TestEveryRouteWithEveryCaller(t *testing.T) {
	r := newRig(t, 3, "spare")
	callers := r.callers()
	leader, err := r.Leader(t.Context())
	r.check(err)
	follower := r.Controllers()[0]
	if follower == leader {
		follower = r.Controllers()[1]
	}
	login := url.Values{"token": {callers[5].session}}.Encode()
	for _, node := range []struct {
		name, address, serverName string
		routes                    []gate.Route
		table                     map[string]string
	}{
		{"leader", leader.Address(), "", leader.Routes(), controllerRoutes},
		{"follower", follower.Address(), pki.ControllerServerName, follower.Routes(), controllerRoutes},
		{"agent", r.Agent("h1").Address(), pki.AgentServerName, r.Agent("h1").Routes(), agentRoutes},
	} {
		for _, route := range node.routes {
			if node.table[route.Pattern] == "" {
				t.Errorf("the %s's route %q has no row: say in this test's table who may use it", node.name, route.Pattern)
			}
		}
		if len(node.routes) < len(node.table) {
			t.Errorf("the %s has %d routes, and the table %d", node.name, len(node.routes), len(node.table))
		}
		for _, who := range callers {
			if node.name == "agent" && who.session != "" {
				who.role = ""
			}
			client := r.client(who.credentials, node.serverName)
			for pattern, allowed := range node.table {
				method, path, _ := strings.Cut(strings.TrimSuffix(pattern, "{$}"), " ")
				// A broken body gets as far as the handler, and changes nothing.
				body, contentType := "{", "application/json"
				if path == "/login" {
					body, contentType = login, "application/x-www-form-urlencoded"
				}
				request, _ := http.NewRequest(method, "https://"+node.address+path, strings.NewReader(body))
				// A logout would end the session that the other routes are tried with.
				if path != "/logout" {
					request.Header.Set("Authorization", "Bearer "+who.session)
				}
				got := r.status(client, request, "Content-Type", contentType)
				want := []int{http.StatusForbidden}
				if allowed == everyone || slices.Contains(strings.Fields(allowed), string(who.role)) {
					want = []int{http.StatusOK, http.StatusNoContent, http.StatusBadRequest, http.StatusNotFound, http.StatusServiceUnavailable}
				} else if who.role == "" {
					want = []int{http.StatusUnauthorized}
				}
				if !slices.Contains(want, got) {
					t.Errorf("%s, %s, as %s: status %d, want %v", node.name, pattern, who.name, got, want)
				}
			}
		}
	}
}
