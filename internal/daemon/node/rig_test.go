package node_test

import (
	"context"
	"crypto/tls"
	"net/http"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/trust/pki/pkitest"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

const patience = 2 * time.Minute

type rig struct {
	*devcluster.Cluster
	t *testing.T
	// issuer is the cluster's own CA.
	issuer pkitest.Issuer
}

// newRig starts a cluster with the host h1, which has the VM web, and with spare hosts.
func newRig(t *testing.T, controllers int, spares ...string) *rig {
	t.Parallel()
	config := devcluster.Config{Controllers: controllers, SpareHosts: spares}
	config.Problem = sched.Problem{
		Hosts: []sched.Host{{Name: "h1", CPU: 2, Memory: 8 << 30}},
		VMs:   []sched.VM{{Name: "web", Need: 0.5, Memory: 1 << 30, Host: "h1"}},
	}
	config.Agent.SamplePeriod = 200 * time.Millisecond
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cluster, err := devcluster.Start(ctx, config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	first := cluster.Enrolment("c1")
	return &rig{cluster, t, pkitest.Issuer{Cluster: first.Credentials().Cluster, Authority: first.Authority()}}
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) eventually(what string, holds func() bool) {
	r.t.Helper()
	for start := time.Now(); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Since(start) > patience {
			r.t.Fatalf("waited in vain until %s", what)
		}
	}
}

func (r *rig) addUser(name string, role identity.Role) *pki.Credentials {
	r.t.Helper()
	key := pki.NewKey()
	response, err := r.Membership().AddUser(r.t.Context(), &pb.AddUserRequest{Name: name, Role: string(role), PublicKey: key.PublicDER()})
	r.check(err)
	credentials, err := pki.NewCredentials(key, response.Certificate, r.issuer.Authority.Certificate)
	r.check(err)
	return credentials
}

// client is an ordinary HTTPS client, like curl. It shows its credentials, if any, whoever issued them.
func (r *rig) client(credentials *pki.Credentials, serverName string) *http.Client {
	config := &tls.Config{RootCAs: r.Enrolment("c1").Credentials().Roots(), ServerName: serverName}
	if credentials != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return credentials.TLS(), nil }
	}
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}}
	r.t.Cleanup(client.CloseIdleConnections)
	return client
}

// status sends a request with headers given as names and values in turn. It returns 0 for no answer.
func (r *rig) status(client *http.Client, request *http.Request, header ...string) int {
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	response, err := client.Do(request)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}
