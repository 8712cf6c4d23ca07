package remote

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPlainHTTPStaysOnLoopback(t *testing.T) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	for addr, want := range map[string]string{"http://127.0.0.1:1/": "http://127.0.0.1:1", "localhost:1": "http://localhost:1", "http://[::1]:1": "http://[::1]:1"} {
		if connection, err := Connect(addr, ""); err != nil || connection.BaseURL != want {
			t.Errorf("%s: %+v, %v", addr, connection, err)
		}
	}
	for addr, want := range map[string]string{
		"http://192.0.2.1": "only for 'vcsched dev'", "http://127.0.0.1@192.0.2.1": "only for 'vcsched dev'",
		"192.0.2.1:7470": "vcsched login", "https://127.0.0.1:7470": "vcsched login", "": "vcsched login",
	} {
		if _, err := Connect(addr, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", addr, err, want)
		}
	}
}

func TestUseRenewsCredentialsAndLearnsAddresses(t *testing.T) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	cluster, err := devcluster.Start(t.Context(), devcluster.Config{Controllers: 1})
	check(t, err)
	defer cluster.Close()
	key, first, address := pki.NewKey(), cluster.Enrolment("c1"), cluster.Controllers()[0].Address()
	_, err = cluster.Membership().AddUser(t.Context(), &pb.AddUserRequest{Name: "v", Role: "viewer", PublicKey: key.PublicDER()})
	check(t, err)
	grant := pki.Grant{Cluster: first.Credentials().Cluster, Now: time.Now().Add(-pki.UserLifetime / 2), Lifetime: pki.UserLifetime}
	grant.Name, grant.Role = "v", "viewer"
	aged, err := first.Authority().Credentials(key, grant)
	check(t, err)

	_, err = Remember(pki.File{Credentials: first.Credentials()})
	check(t, err)
	former, err := Remember(pki.File{Credentials: aged, Controllers: []string{"moved.invalid:7470"}})
	check(t, err)
	if kept, err := pki.ReadFile(former); err != nil || kept.Name != "c1" || filepath.Dir(former) != filepath.Dir(RememberedPath()) {
		t.Errorf("the former credentials, in %q: %v", former, err)
	}

	connection, err := Connect("https://"+address, "")
	check(t, err)
	_, err = vcschedv1connect.NewClusterServiceClient(connection.Client, connection.BaseURL).GetSettings(t.Context(), &pb.GetSettingsRequest{})
	check(t, err)
	file, err := pki.ReadFile(RememberedPath())
	check(t, err)
	if file.DueForRenewal(time.Now()) || file.Key != aged.Key || !slices.Equal(file.Controllers, []string{address}) {
		t.Errorf("remembered %v until %v, at %v", file.Peer, file.Expires, file.Controllers)
	}
}
