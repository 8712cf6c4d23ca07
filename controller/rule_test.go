package controller_test

import (
	"fmt"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestRulesAreObeyedAndConflictsRefused(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 8, "a", "b", "c")
		w.addHost("h2", 8, "d")
		settle()
		w.must(w.rule("apart ab a b"))
		w.must(w.rule("together bc b c"))
		w.must(w.rule("allowed a1 a --hosts=h1"))
		w.refuses("keeps them together")(w.rule("together ac a c"))
		w.refuses("no host is left for a")(w.rule("allowed a2 a --hosts=h2"))
		w.refuses("no placement obeys")(w.rule("allowed c1 c --hosts=h1"))
		w.refuses("no placement obeys")(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "c", Pinned: new(true)}))
		w.expectWords(w.overview().Alerts, "rule ab is broken")
		w.set(hasty + "mode=full")
		time.Sleep(time.Minute)
		w.expectPlacement("h1: a; h2: b c d")
		w.expect("alerts", w.overview().Alerts, "[]")
		w.refuses("rule a1")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"}))
		w.refuses("rule ab")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h1"}))
	})
}

func TestAHardRuleThatCannotBeMetIsRefusedAndASoftOneSpreads(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		w.addSized("h1", 64, "a:2", "b:2", "c:2", "d:2", "e:2", "f:2", "big:40")
		w.addSized("h2", 16)
		w.addSized("h3", 48, "large:30")
		settle()
		w.refuses("--soft")(w.rule("apart all a b c d e f"))
		w.refuses("no placement obeys")(w.rule("together heavy big large"))
		w.refuses("no placement obeys")(w.rule("allowed cramped big --hosts=h2"))
		w.refuses("only an apart rule")(w.rule("together ab a b --soft"))
		w.must(w.rule("apart all a b c d e f --soft"))
		settle()
		w.expect("spread", []int{len(w.on("h1")), len(w.on("h2")), len(w.on("h3"))}, []int{3, 2, 3})
		w.expect("alerts", w.overview().Alerts, "[]")
	})
}

func TestZones(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		east := w.addSized("east1", 16, "a:2")
		w.addSized("east2", 16, "b:2", "c:2")
		w.addSized("west", 16)
		settle()
		w.zone("east", "east1", "east2")
		w.refuses("no placement obeys")(w.rule("apart abc a b c --zones"))
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Pinned: new(true)}))
		w.must(w.rule("apart ab a b --zones"))
		settle()
		w.expectPlacement("east1: a; east2: c; west: b")
		back := &pb.MigrateVMRequest{Vm: "b", Target: "east2"}
		w.refuses("never share a zone")(w.MigrateVM(w.ctx, back))
		w.do(func() { east.Silent = true })
		time.Sleep(time.Minute)
		w.refuses("silent host")(w.MigrateVM(w.ctx, back))
		w.zone("east", "west")
		w.expectWords(w.overview().Alerts, "rule ab is broken")
	})
}

func TestAMoveGivesWayToANewerRule(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h2", 2, "x")
		h1 := w.addHost("h1", 2, "a", "b", "c")
		w.do(func() { h1.HoldsMoves = true })
		settle()
		var ids []uint64
		for _, vm := range []string{"a", "b", "c"} {
			response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: vm, Target: "h2"})
			w.must(nil, err)
			ids = append(ids, response.Migration.Id)
		}
		settle()
		w.must(w.rule("apart bx b x"))
		w.expect("the queued move", w.phase(ids[1]), pb.Phase_PHASE_FAILED)
		w.must(w.rule("allowed a1 a --hosts=h1"))
		w.expect("the one that copies", w.phase(ids[0]), pb.Phase_PHASE_UNKNOWN)
		w.do(func() { h1.HoldsMoves, h1.Incarnation = false, 2 })
		settle()
		w.expectPlacement("h1: a b; h2: c x")
	})
}

func TestNobodyTakesThePlaceOfARivalThatIsStillLeaving(t *testing.T) {
	inWorld(t, "max_moves_per_host=2", func(w *world) {
		h1 := w.addHost("h1", 2, "a")
		w.addHost("h2", 2)
		w.addHost("h3", 2, "b")
		w.do(func() { h1.HoldsMoves = true })
		settle()
		w.must(w.rule("apart ab a b"))
		w.must(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"}))
		w.refuses("is leaving that host")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h1"}))
		w.refuses("rule ab")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h2"}))
	})
}

func TestATogetherGroupMovesWholeOrNotAtAll(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addSized("h1", 16, "a:2", "b:2", "c:2")
		h2 := w.addSized("h2", 16)
		w.addSized("h3", 5)
		w.do(func() { h1.HoldsMoves = true })
		settle()
		w.must(w.rule("together abc a b c"))
		w.refuses("short of memory")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h3"}))

		// The first move fails, so the others stay.
		response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h2"})
		w.must(nil, err)
		w.expect("companions", len(response.Companions), 2)
		settle()
		w.closes(h1, response.Migration.Id, pb.Copy_COPY_LIVE, false)
		w.closes(h2, response.Migration.Id, pb.Copy_COPY_NONE, false)
		w.expect("under way", len(w.overview().Migrations), 0)

		// The first has set out, so a pause does not strand the others.
		w.must(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"}))
		settle()
		w.must(w.Pause(w.ctx, &pb.PauseRequest{}))
		settle()
		w.do(func() { h1.HoldsMoves, h1.Incarnation = false, 2 })
		settle()
		w.expectPlacement("h1:; h2: a b c; h3:")
	})
}

func TestARebootingVMKeepsItsRules(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 8, "a", "b")
		w.addHost("h2", 8, "c")
		settle()
		w.must(w.rule("together ab a b"))
		w.must(w.rule("apart ac a c"))
		w.do(func() { h1.VMs = h1.VMs[1:] })
		time.Sleep(5 * time.Second)
		w.refuses("is rebooting")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h2"}))
		w.refuses("is rebooting")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "c", Target: "h1"}))
		time.Sleep(time.Minute)
		w.must(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "c", Target: "h1"}))
	})
}

func TestSeveralRulesAreAddedAllOrNone(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 8, "a", "b")
		w.addHost("h2", 8, "c")
		settle()
		apart := func(name string, vms ...string) *pb.Rule {
			return &pb.Rule{Name: name, Kind: pb.RuleKind_RULE_KIND_APART, Vms: vms}
		}
		add := func(rules ...*pb.Rule) (any, error) { return w.AddRule(w.ctx, &pb.AddRuleRequest{Rules: rules}) }
		ab, ac := apart("ab", "a", "b"), apart("ac", "a", "c")
		w.refuses("rule 2 of 2: no VM is named")(add(ab, apart("ax", "a", "x")))
		w.refuses("rule 2 of 2: an apart or together rule names at least two")(add(ab, apart("a", "a")))
		w.refuses("rule 2 of 2: a rule named ab exists")(add(ab, apart("AB", "b", "c")))
		w.refuses("no placement obeys")(add(ab, ac, apart("bc", "b", "c")))
		w.refuses("not both")(w.AddRule(w.ctx, &pb.AddRuleRequest{Rule: ab, Rules: []*pb.Rule{ac}}))
		w.expect("rules", len(w.log.State().Rules), 0)
		w.must(add(ab, ac))
		w.must(add(ab, ac))
		w.expect("rules", len(w.log.State().Rules), 2)
	})
}

func TestANewRuleCallsOffAMoveThatWouldArriveBeforeItsRivalHasLeft(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h2 := w.addHost("h1", 8, "a"), w.addHost("h2", 8, "b")
		w.do(func() { h1.HoldsMoves, h2.HoldsMoves = true, true })
		settle()
		first, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"})
		w.must(nil, err)
		w.must(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h1"}))
		settle()
		w.must(w.rule("apart ab a b"))
		w.expect("called off", w.log.State().Migrations[fmt.Sprint(first.Migration.Id)].Cancelled, true)
	})
}
