package released_test

import (
	"archive/zip"
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/released"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// The fixture's agent has capped one guest in strict mode, and has failed an order, in term 7.
const (
	guestUUID = "00000000-0000-0000-0000-000000000001"
	term      = 7
)

var (
	operatorParams = xenctl.Params{Weight: 300, Cap: 90}
	order          = &pb.Order{Id: 5, Host: "h1", VmUuid: "00000000-0000-0000-0000-000000000002", Action: pb.Action_ACTION_UNPAUSE}
)

func TestStoredStateOpensWhole(t *testing.T) {
	if *released.Recording != "" {
		synctest.Test(t, recordState)
	}
	paths, _ := filepath.Glob("testdata/*.zip")
	if len(paths) == 0 {
		t.Fatal("testdata has no stored state")
	}
	for _, path := range paths {
		synctest.Test(t, func(t *testing.T) {
			archive, err := zip.OpenReader(path)
			must(t, err)
			defer archive.Close()
			dir := t.TempDir()
			must(t, os.CopyFS(dir, archive))
			want := wantedState(t, dir)
			// The first start migrates, and the second reads what that wrote.
			for range 2 {
				must(t, checkController(t, dir, want))
			}
			checkAgent(t, dir, want.ClusterId)
			if backup, err := consensus.ReadBackupFile(filepath.Join(dir, "backup")); err != nil || !proto.Equal(backup, want) {
				t.Errorf("the backup gives %v, %v", backup, err)
			}
		})
	}
}

func wantedState(t *testing.T, dir string) *pb.State {
	want := &pb.State{}
	must(t, protojson.Unmarshal(reshaped(t, read(t, dir, "state.json")), want))
	return want
}

func read(t *testing.T, dir, name string) []byte {
	content, err := os.ReadFile(filepath.Join(dir, name))
	must(t, err)
	return content
}

// checkNode starts from an enrolment as a daemon does.
func checkNode(t *testing.T, dir string, role identity.Role, cluster string) {
	t.Helper()
	enrolment, err := membership.Load(filepath.Join(dir, string(role)))
	must(t, err)
	must(t, enrolment.Mend())
	file, err := pki.ReadFile(filepath.Join(dir, string(role), membership.CredentialsFile))
	must(t, err)
	if credentials := enrolment.Credentials(); credentials.Cluster != cluster || !file.Certificate.Equal(credentials.Certificate) ||
		len(enrolment.Trust().GossipKeys) == 0 || (enrolment.Authority() != nil) != (role == identity.Controller) {
		t.Errorf("the %s is of cluster %q, and trusts %v", role, credentials.Cluster, enrolment.Trust())
	}
}

// checkController returns the error with which the controller refuses to start, if it does.
func checkController(t *testing.T, dir string, want *pb.State) error {
	t.Helper()
	checkNode(t, dir, identity.Controller, want.ClusterId)
	storage, err := consensus.OpenStorage(filepath.Join(dir, "controller", "raft"))
	if err != nil {
		return err
	}
	log, stop := leadOn(t, storage)
	defer stop()
	got := proto.CloneOf(log.State())
	if len(consensus.Losses(got)) > 0 && got.Revision == want.Revision+1 {
		// Files that this release wrote know that they are a copy, and the controller has said so.
		got.Revision, got.LastId, got.Events = want.Revision, got.LastId-1, got.Events[:len(got.Events)-1]
		got.Clock, got.CommittedAt, got.History = want.Clock, want.CommittedAt, want.History
	}
	// Each fixture's controller has led in term 2.
	if !proto.Equal(got, want) || log.Term() <= 2 {
		t.Errorf("the snapshot and the log give term %d, and %v", log.Term(), got)
	}
	return nil
}

func checkAgent(t *testing.T, dir, cluster string) {
	t.Helper()
	checkNode(t, dir, identity.Agent, cluster)
	var capped xenctl.Params
	must(t, json.Unmarshal(read(t, dir, "params.json"), &capped))
	host, running, stop := runAgent(t, filepath.Join(dir, "agent"), cluster, capped)
	report := running.Report()
	if orders := report.Progress.Orders; len(orders) != 1 || !orders[0].Done || len(report.Problems) > 0 {
		t.Errorf("the agent reports %v", report)
	}
	older := &pb.Directive{ClusterId: cluster, Host: "h1", Incarnation: report.Incarnation, Term: term - 1}
	if _, err := running.Direct(t.Context(), &pb.DirectRequest{Directive: older}); err == nil {
		t.Error("the agent has forgotten its term")
	}
	stop()
	if params := host.Guests()[0].Params; params != operatorParams {
		t.Errorf("the guest got %v back", params)
	}
}

// lead opens a log of one member, and waits until it leads.
func lead(t *testing.T, dir string) (*consensus.Log, func()) {
	storage, err := consensus.OpenStorage(dir)
	must(t, err)
	return leadOn(t, storage)
}

func leadOn(t *testing.T, storage *consensus.Storage) (*consensus.Log, func()) {
	_, transport := raft.NewInmemTransport("127.0.0.1:7470")
	log, err := consensus.Open(consensus.Config{Name: "h1", Storage: storage, Transport: transport})
	must(t, err)
	time.Sleep(5 * time.Second)
	must(t, log.Verify(t.Context()))
	return log, func() { must(t, log.Close()); must(t, storage.Close()) }
}

func runAgent(t *testing.T, dir, cluster string, params xenctl.Params) (*sim.Host, *agent.Agent, func()) {
	host := sim.New(sim.Config{CPU: 1, Memory: 8 << 30})
	_, err := host.Start(sim.Guest{Name: "web", UUID: guestUUID, Memory: 1 << 30, Params: params, Workload: sim.Steady(0.3)})
	must(t, err)
	running, err := agent.New(agent.Config{Host: "h1", ClusterID: cluster, Dir: dir, Hypervisor: host})
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var done sync.WaitGroup
	done.Go(func() { _ = running.Run(ctx) })
	time.Sleep(3 * time.Second)
	return host, running, func() { cancel(); done.Wait() }
}
