package controller_test

import (
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/format/problemfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestSettingsAreReadFromText(t *testing.T) {
	inWorld(t, "", func(w *world) {
		set := func(text map[string]string) (*pb.UpdateSettingsResponse, error) {
			return w.UpdateSettings(w.ctx, &pb.UpdateSettingsRequest{Text: text})
		}
		settle()
		w.must(set(map[string]string{"budget": "500MiB", "Bandwidth": "1Gb/s", "cooldown": "30 min", "hold-time": ".5", "strict": "on"}))
		w.refuses("0 forbids migration")(set(map[string]string{"budget": "off", "strict": "off"}))
		w.refuses("comma")(set(map[string]string{"headroom": "1,5"}))
		shown, err := w.GetSettings(w.ctx, &pb.GetSettingsRequest{})
		w.must(nil, err)
		s := shown.Settings
		w.expect("the settings", []any{s.GetBudget(), s.GetBandwidth(), s.Cooldown.AsDuration(), s.HoldTime.AsDuration(), s.GetStrict(), s.GetSharing()},
			[]any{500 << 20, 125_000_000, 30 * time.Minute, time.Second / 2, true, pb.Sharing_SHARING_PROTECTIVE})
		again, err := set(shown.Text)
		w.must(nil, err)
		w.expect("the settings that were saved as shown", again.Settings, s)
	})
}

func TestAVMIsPromisedNoMoreThanItCanGet(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 4, "a")
		w.do(func() { h1.VMs[0].Vcpus = 8 })
		settle()
		set := func(field, text string) (any, error) {
			return w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Text: map[string]string{field: text}})
		}
		w.refuses("has 8 vCPUs")(set("guarantee", "500"))
		w.refuses("has 8 vCPUs")(set("stated_need", "9"))
		w.refuses("no host can guarantee 6 cores")(set("guarantee", "6"))
		w.refuses(`did you mean "guarantee"`)(set("guarantees", "1"))
		w.must(set("stated_need", "8"))
		w.must(set("guarantee", "4"))
	})
}

func TestTextGivesASubmitterNoMoreRights(t *testing.T) {
	inWorld(t, "", func(w *world) {
		submitter := as(w.ctx, "builds", "submitter")
		w.refuses("only administrators")(w.SubmitJob(submitter, &pb.SubmitJobRequest{Name: "j", Tasks: 1, Text: map[string]string{"config": "memory = 512"}}))
	})
}

func TestNamesThatLookAlike(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		w.addHost("h1", 8, "a", "c")
		w.addHost("h2", 8, "b", "d")
		w.addHost("h3", 8)
		settle()
		w.zone("east", "h1")
		w.zone("EAST", "h2")
		w.zone("west", "h3")
		w.expect("the zone of h2", w.shown("h2").Zone, "east")
		w.must(w.rule("apart cd c d"))
		w.refuses("a rule named cd exists")(w.rule("apart CD a b"))
		w.must(w.GroupJob(w.ctx, &pb.GroupJobRequest{Name: "mpi", Vms: []string{"c"}}))
		w.refuses("a job named mpi exists")(w.GroupJob(w.ctx, &pb.GroupJobRequest{Name: "MPI", Vms: []string{"d"}}))

		// An earlier release let both spellings into the log.
		w.must(nil, w.log.Update(w.ctx, func(e *consensus.Edit) error {
			e.State.Hosts["h2"] = &pb.HostRecord{Name: "h2", Intent: &pb.Intent{State: pb.HostState_HOST_STATE_UP, Zone: "East"}}
			e.State.Rules["CD"] = &pb.Rule{Name: "CD", Kind: pb.RuleKind_RULE_KIND_APART, Vms: e.State.Rules["cd"].Vms}
			return nil
		}))
		w.must(w.rule("apart ab a b --zones"))
		time.Sleep(time.Minute)
		w.expect("the number of VMs in the other zone", len(w.on("h3")), 1)
		snapshot, err := w.GetSnapshot(w.ctx, &pb.GetSnapshotRequest{})
		w.must(nil, err)
		w.must(problemfile.Read("snapshot", strings.NewReader(snapshot.Problem)))
	})
}
