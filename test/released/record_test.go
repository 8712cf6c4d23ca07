package released_test

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/daemon/setup"
	"github.com/vcsched/vcsched/internal/trust/membership"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/released"
)

// recordState adds this release's fixture. Its keys are made here, and belong to no cluster.
func recordState(t *testing.T) {
	dir := t.TempDir()
	writeHost(t, dir)
	var archive bytes.Buffer
	writer := zip.NewWriter(&archive)
	must(t, errors.Join(writer.AddFS(os.DirFS(dir)), writer.Close()))
	must(t, os.WriteFile(filepath.Join("testdata", *released.Recording+".zip"), archive.Bytes(), 0o644))
}

// writeHost founds a cluster and runs it. It writes what the host's disk holds after a crash, and what that must be read as.
func writeHost(t *testing.T, dir string) {
	live := t.TempDir()
	write := func(name string) func([]byte, error) {
		return func(content []byte, err error) {
			must(t, errors.Join(err, os.WriteFile(filepath.Join(dir, name), content, 0o600)))
		}
	}
	founding, err := membership.NewFounding(nil, 1)
	must(t, err)
	_, err = setup.Host{Config: &config.Config{DataDir: live}, Name: "h1", Address: "127.0.0.1:7470"}.Found(founding, time.Hour)
	must(t, err)

	log, stop := lead(t, filepath.Join(live, "controller", "raft"))
	// These give the log more than one page.
	for i := range 12 {
		must(t, log.Update(t.Context(), func(edit *consensus.Edit) error {
			edit.State.Templates["long"] = &pb.Template{Name: "long", Config: strings.Repeat(strconv.Itoa(i), 500)}
			return nil
		}))
	}
	must(t, log.Update(t.Context(), decideOneOfEach))
	must(t, log.Update(t.Context(), decideEveryField))
	must(t, log.Update(t.Context(), func(edit *consensus.Edit) error {
		delete(edit.State.Hosts, "h3")
		return nil
	}))
	var backup bytes.Buffer
	must(t, log.Backup(&backup))
	write("backup")(backup.Bytes(), nil)
	write("state.json")(protojson.Marshal(log.State()))
	stop()

	host, running, stop := runAgent(t, filepath.Join(live, "agent"), founding.ClusterID(), operatorParams)
	defer stop()
	_, err = running.Direct(t.Context(), &pb.DirectRequest{Directive: &pb.Directive{
		ClusterId: founding.ClusterID(), Host: "h1", Incarnation: running.Report().Incarnation, Term: term, Revision: 3, Digest: 1,
		Assignment: &pb.Assignment{
			Mode: pb.Mode_MODE_FULL, Strict: true, Sharing: pb.Sharing_SHARING_EQUAL, ReservedMemory: 1 << 30,
			Vms: map[string]*pb.VMAssignment{"elsewhere": filled(&pb.VMAssignment{})},
		},
		Orders: []*pb.Order{order}, Limits: filled(&pb.MigrationLimits{}), Boot: &pb.BootPlan{Restartable: []string{"web"}, Tasks: []string{"j-0"}},
	}})
	must(t, err)
	time.Sleep(20 * time.Second)
	if host.Guests()[0].Params == operatorParams {
		t.Fatal("the guest was not capped")
	}
	write("params.json")(json.Marshal(host.Guests()[0].Params))
	must(t, os.CopyFS(dir, os.DirFS(live)))
}

func decideOneOfEach(edit *consensus.Edit) error {
	state := edit.State
	state.Pause = &pb.Pause{Paused: true, Until: durationpb.New(time.Hour)}
	state.Hosts["h1"] = &pb.HostRecord{Name: "h1", Intent: &pb.Intent{State: pb.HostState_HOST_STATE_DRAINING}, DrainTotal: 1}
	state.Hosts["h3"] = &pb.HostRecord{Name: "h3", Intent: &pb.Intent{State: pb.HostState_HOST_STATE_UP}}
	state.Vms[guestUUID] = &pb.VMRecord{Uuid: guestUUID, Name: "web", Host: "h1", Job: "j", Wish: &pb.Wish{Priority: 2, Pinned: true, ExceptDrain: true}, Learnt: &pb.Learnt{ByteRatio: 1.5}}
	state.Rules["r"] = &pb.Rule{Name: "r", Kind: pb.RuleKind_RULE_KIND_ALLOWED, Vms: []string{guestUUID}, Hosts: []string{"h1", "h2"}}
	state.Migrations["4"] = &pb.Migration{Id: 4, VmUuid: guestUUID, Source: "h1", Target: "h2", Phase: pb.Phase_PHASE_UNKNOWN, Allowance: 2 << 30}
	state.Orders["5"] = order
	state.Jobs["j"] = &pb.Job{Name: "j", Owner: "builds", State: pb.JobState_JOB_STATE_RUNNING, Tasks: 1, Yield: 0.5}
	state.Templates["t"] = &pb.Template{Name: "t", Config: "memory = 512\n"}
	state.Quotas["*"] = &pb.Quota{Owner: "*", Tasks: 4}
	state.Hosts["h2"] = &pb.HostRecord{
		Name: "h2", Fenced: true, Intent: &pb.Intent{State: pb.HostState_HOST_STATE_DRAINING, Zone: "east", ReservedMemory: 1 << 30},
		Away: []string{guestUUID}, Stayed: []string{"web: it is pinned"},
		Turn: &pb.Turn{Cycle: 3, Step: pb.Step_STEP_COMING_BACK, Incarnation: 2, Options: &pb.CycleOptions{Manual: true, Timeout: durationpb.New(time.Hour)}},
	}
	state.Rules["s"] = &pb.Rule{Name: "s", Kind: pb.RuleKind_RULE_KIND_APART, Vms: []string{guestUUID, order.VmUuid}, Soft: true, Zones: true}
	state.Migrations["2"] = &pb.Migration{Id: 2, Phase: pb.Phase_PHASE_DONE, Bytes: 5 << 30, Folded: 3, PhaseSince: durationpb.New(time.Second)}
	edit.Record("admin", "host.drain", "h1", "its VMs are to leave")
	return nil
}
