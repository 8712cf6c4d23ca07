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
	"github.com/vcsched/vcsched/internal/e2e/released"
	"github.com/vcsched/vcsched/internal/trust/membership"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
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
			want := &pb.State{}
			must(t, protojson.Unmarshal(read(t, dir, "state.json"), want))
			checkController(t, dir, want)
			checkAgent(t, dir, want.ClusterId)
		})
	}
}

func read(t *testing.T, dir, name string) []byte {
	content, err := os.ReadFile(filepath.Join(dir, name))
	must(t, err)
	return content
}

func checkController(t *testing.T, dir string, want *pb.State) {
	log, stop := lead(t, filepath.Join(dir, "controller", "raft"), nil)
	defer stop()
	if !proto.Equal(log.State(), want) {
		t.Errorf("the snapshot and the log give %v", log.State())
	}
	file, err := os.Open(filepath.Join(dir, "backup"))
	must(t, err)
	defer file.Close()
	if backup, err := consensus.ReadBackup(file); err != nil || !proto.Equal(backup, want) {
		t.Errorf("the backup gives %v, %v", backup, err)
	}
	for _, node := range []string{"controller", "agent"} {
		enrolment, err := membership.Load(filepath.Join(dir, node))
		must(t, err)
		if enrolment.Credentials().Cluster != want.ClusterId || len(enrolment.Trust().GossipKeys) == 0 {
			t.Errorf("the %s is of cluster %q, and trusts %v", node, enrolment.Credentials().Cluster, enrolment.Trust())
		}
	}
}

func checkAgent(t *testing.T, dir, cluster string) {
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

// lead opens a log of one member, after prepare if there is one, and waits until it leads.
func lead(t *testing.T, dir string, prepare func(*consensus.Storage) error) (*consensus.Log, func()) {
	if prepare != nil {
		must(t, consensus.MakeEmpty(dir))
	}
	storage, err := consensus.OpenStorage(dir)
	must(t, err)
	if prepare != nil {
		must(t, prepare(storage))
	}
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
