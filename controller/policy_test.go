package controller_test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/consensus"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/fleet"
)

func (w *world) try(policy string) (*pb.ApplyPolicyResponse, error) {
	return w.ApplyPolicy(w.ctx, &pb.ApplyPolicyRequest{Name: "p.yaml", Text: policy})
}

func (w *world) apply(policy string) *pb.ApplyPolicyResponse {
	w.t.Helper()
	response, err := w.try(policy)
	w.must(nil, err)
	return response
}

func (w *world) export() string {
	w.t.Helper()
	response, err := w.GetPolicy(w.ctx, &pb.GetPolicyRequest{})
	w.must(nil, err)
	return response.Yaml
}

func (w *world) vm(name string) *pb.VM {
	w.t.Helper()
	response, err := w.GetVM(w.ctx, &pb.GetVMRequest{Vm: name})
	w.must(nil, err)
	return response.Vm
}

// sources is like "class=service: vcsched vm set; ...".
func (w *world) sources(name string) string {
	var all []string
	for _, source := range w.vm(name).Sources {
		all = append(all, source.Key+"="+source.Value+": "+source.From)
	}
	return strings.Join(all, "; ")
}

// commitsNothing checks that something leaves the log as it is.
func (w *world) commitsNothing(what string, do func()) {
	w.t.Helper()
	settle()
	before := w.log.State().Revision
	do()
	time.Sleep(3 * time.Second)
	w.expect("the revision after "+what, w.log.State().Revision, before)
}

// appear starts guests by hand.
func (w *world) appear(h *host, guests ...*pb.VMReport) {
	w.do(func() { h.VMs = append(h.VMs, guests...) })
	time.Sleep(3 * time.Second)
}

func TestAPolicyHoldsForWhatAppearsLater(t *testing.T) {
	inWorld(t, "mode=full", func(w *world) {
		h1 := w.addHost("h1", 16, "news")
		w.addHost("h2", 1)
		settle()
		warnings := w.apply(`
hosts: [{match: "big-*", zone: east, tags: [big]}]
vms:
  - {match: "db-*", apart: db, class: service}
  - {match: "*-old", allowed: ["tag:big", h2]}`).Warnings
		w.expectWords(warnings, `p.yaml: line 4: match: "db-*" matches no VM now`)
		w.expectWords(warnings, `line 2: match: "big-*" matches no host now`)

		// CPU alone would put both tasks on h1.
		w.submit("db", 2, 1)
		w.expect("the tasks' hosts differ", w.vm("db-0").Host != w.vm("db-1").Host, true)
		w.refuses("rule db says")(w.move("db-0", w.vm("db-1").Host))
		w.expect("moves to mend a rule", len(w.log.State().Migrations), 0)
		w.expectWords(w.submit("db-more", 1, 1).Reason, "apart group")
		w.stop("db-more")
		w.stop("db")
		w.expect("rules with no member", len(w.log.State().Rules), 0)

		w.appear(h1, guest("db-a"), guest("db-b"))
		settle()
		w.expect("guests by hand are parted", w.vm("db-a").Host != w.vm("db-b").Host, true)
		w.expect("the class that an agent is told", h1.Directive.Assignment.Vms[guest(w.on("h1")[0]).Uuid].GetClass(), pb.Class_CLASS_SERVICE)

		w.addHost("big-1", 16)
		w.do(func() { h1.VMs[0].Name = "news-old" })
		time.Sleep(time.Minute)
		w.expect("the new host's zone", w.shown("big-1").Zone, "east")
		w.expect("a renamed guest goes to a host with the tag", w.on("big-1"), "[news-old]")
	})
}

func TestApplyIsWholeAndRepeatable(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 8, "a1", "a2", "a3", "b")
		w.addHost("h2", 8)
		settle()
		const good = "settings: {mode: full}\nvms:\n- {match: \"a[12]\", apart: a, priority: 2}\n"
		w.commitsNothing("refusals and a dry run", func() {
			for bad, words := range map[string]string{
				"- {match: b, need: 3}":                      "p.yaml: line 4: b has 1 vCPU",
				"- {match: b, memory_min: 9GiB}":             "line 4: the least memory of b",
				"- {match: a3, apart: a}":                    "no placement obeys",
				"- {match: \"a*\", together: t}":             "line 4: rule a keeps",
				"- {match: b, allowed: [h3]}":                `line 4: allowed: [h3] leaves its VMs no host; the closest name is "h1"`,
				"- {match: b, pinned: true, avoid: [h1]}":    "line 4: no host is left for b",
				"hosts:\n- {match: h2, reserved_memory: 1T}": "line 5: h2 can reserve",
			} {
				w.refuses(words)(w.try(good + bad))
			}
			w.refuses("line 3: yield_floor is 2")(w.try("settings:\n  mode: full\n  yield_floor: 2"))
			dry, err := w.ApplyPolicy(w.ctx, &pb.ApplyPolicyRequest{Text: good, DryRun: true})
			w.must(nil, err)
			w.expect("changes", strings.Join(dry.Changes, "\n"), `setting mode: observe -> full
VM a1, a2: priority 0 -> 2
rule a (apart): add a1, a2
+ vms: {match: "a[12]", priority: 2, apart: a}`)
			w.expect("the moves that would follow", len(dry.Moves) == 1 && dry.Moves[0].Target == "h2", true)
		})
		w.apply(good)
		settle()
		w.expect("VMs that have moved", len(w.on("h2")), 1)
		w.commitsNothing("a second run", func() { w.expect("changes", w.apply("# again\n"+good).Changes, "[]") })

		w.expectWords(w.apply("{}").Changes, "setting mode: full -> observe VM a1, a2: priority 2 -> 0 rule a (apart): remove a1, a2")
		w.expect("entries or a mode that are left", strings.Contains(w.export(), "match") || strings.Contains(w.export(), "mode"), false)
	})
}

func TestCommandsAndTheFileShareOneModel(t *testing.T) {
	inWorld(t, "budget=7GiB", func(w *world) {
		w.addHost("h1", 8, "db1", "web[1]")
		w.addHost("h2", 8, "db2", "web2")
		settle()
		const file = "vms:\n- {match: \"db*\", class: service, apart: db}\n- {tag: gold, priority: 3}\n"
		w.must(w.rule("apart web web[1] web2"))
		w.must(w.rule("apart pair db1 web2"))
		w.must(w.rule("allowed licensed db2 --hosts=h2"))
		w.zone("east", "h1")
		w.expectWords(w.apply(file).Kept, `vms: {match: db2, allowed: [h2]}`)
		set, err := w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "db1", Class: pb.Class_CLASS_BATCH.Enum(), Tags: new("gold"), Pinned: new(true)})
		w.must(nil, err)
		w.expectWords(set.Warnings, `overrides the class that db1 gets from the policy's entry 1 (match: "db*")`)
		w.expect("sources", w.sources("db1"), `tags=[gold]: vcsched vm set; class=batch: vcsched vm set; priority=3: entry 2 (tag: gold); `+
			`pinned=true: vcsched vm pin; apart=db: entry 1 (match: "db*"); apart=pair: vcsched rule apart pair`)
		w.refuses("comes from the policy file")(w.RemoveRule(w.ctx, &pb.RemoveRuleRequest{Name: "db"}))
		w.refuses("has a group named db")(w.rule("together DB web2 db2"))
		w.refuses("line 2: together: a command has added the apart rule web")(w.try("vms:\n- {match: x, together: web}"))

		exported := w.export()
		w.expect("export", exported, `settings:
  budget: 7GiB
hosts:
  - {match: h1, zone: east}
vms:
  - {match: "db*", class: service, apart: db}
  - {tag: gold, priority: 3}
  - {match: db1, tags: [gold], class: batch, pinned: true, apart: [db, pair]}
  - {match: db2, allowed: [h2]}
  - {match: web2, apart: [pair, web]}
  - {match: "web\\[1\\]", apart: web}
`)
		w.commitsNothing("applying the export", func() { w.expect("changes", w.apply(exported).Changes, "[]") })

		// The file has the last word on what it gives, and leaves the rest.
		w.expectWords(w.apply(file).Warnings, "overrides the class of db1, which a command had set to batch")
		w.expect("db1", fmt.Sprint(w.vm("db1").Class, w.vm("db1").Pinned), "CLASS_SERVICE true")

		// An export that has been edited takes over all that commands had set, and changes only what was edited.
		edited := w.apply(strings.Replace(exported, "priority: 3", "priority: 4", 1))
		w.expect("kept", edited.Kept, "[]")
		w.expectWords(edited.Changes, "VM db1: class service -> batch VM db1: priority 3 -> 4 rule allowed:h2 (allowed): add db2 rule licensed (allowed): remove db2 +")
		w.apply(file)
		w.expect("rules", len(w.log.State().Rules), 1)

		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "web2", Ignored: new(true)}))
		w.must(w.rule("apart web web[1] web2"))
		w.must(w.ApplyPolicy(w.ctx, &pb.ApplyPolicyRequest{Text: file, Prune: true}))
		w.expect("after pruning", w.export(), "vms:\n  - {match: \"db*\", class: service, apart: db}\n  - {tag: gold, priority: 3}\n")
	})
}

func TestAGuestWithANewUUIDKeepsWhatCommandsAndTheFileGaveIt(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 8, "db1")
		w.addHost("h2", 8, "db2", "web")
		settle()
		w.apply(`vms: [{match: "db*", class: service, apart: db}]`)
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "db1", Priority: new(2.0)}))
		w.must(w.rule("apart pair db1 web"))
		before := w.sources("db1")
		w.do(func() { h1.VMs[0].Uuid = guest("another").Uuid })
		time.Sleep(time.Minute)
		w.expect("sources", w.sources("db1"), before)
		w.expect("members", len(w.log.State().Rules["db"].Vms), 2)

		// A guest that only the file knows of leaves nothing behind.
		w.do(func() { w.host("h2").VMs = w.host("h2").VMs[1:] })
		time.Sleep(time.Minute)
		w.expect("records and members", []int{len(w.log.State().Vms), len(w.log.State().Rules["db"].Vms)}, "[2 1]")
	})
}

// No command could add such rules, but a file can come to them when VMs appear.
func TestRulesThatLaterVMsCannotMeetHoldUpNothingElse(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		h1 := w.addHost("h1", 1, "a")
		w.addHost("h2", 1)
		settle()
		w.apply(`vms: [{match: "x*", apart: p, together: q}, {match: y, allowed: [h9]}]`)
		idle := []*pb.VMReport{guest("x1"), guest("x2"), guest("y")}
		for _, vm := range idle {
			vm.Need, vm.SmoothedNeed = 0, 0
		}
		w.appear(h1, append(idle, guest("b"))...)
		time.Sleep(time.Minute)
		w.expect("the others are balanced", w.vm("a").Host != w.vm("b").Host, true)
		w.expect("alerts", w.alerts(), "RuleBroken allowed:h9, RuleBroken q")
		w.submit("job", 1, 1)
		w.expectJobs("job:running")
	})
}

func TestARestoreBringsBackThePolicy(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 8, "db1")
		settle()
		w.apply(`vms: [{match: "db*", priority: 2}]`)
		var file bytes.Buffer
		w.must(nil, w.log.Backup(&file))
		backup, err := consensus.ReadBackup(&file)
		w.must(nil, err)
		w.appear(h1, guest("db2"))
		for _, since := range []string{`vms: [{match: "db*", priority: 2}]`, `vms: [{match: "db*", priority: 3}]`} {
			w.apply(since)
			settle()
			w.must(w.log.Restore(w.ctx, backup, consensus.RestoreOptions{Running: func() []string { return nil }}))
			settle()
			w.expect("priorities", []float64{w.vm("db1").Priority, w.vm("db2").Priority}, "[2 2]")
		}
	})
}

func TestAPreferenceIsFollowedAndGivesWay(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		w.addHost("h1", 8, "web")
		w.addHost("fast-1", 8)
		settle()
		w.apply(`vms: [{match: web, prefer: ["fast-*"]}]`)
		settle()
		w.expectPlacement("fast-1: web; h1:")
		w.must(w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: "fast-1", State: pb.HostState_HOST_STATE_DRAINING}))
		settle()
		w.expectPlacement("fast-1:; h1: web")
		w.setState("fast-1", pb.HostState_HOST_STATE_UP)
		time.Sleep(2 * time.Minute)
		w.expectPlacement("fast-1: web; h1:")
	})
}

func TestNPlusOneKeepsNoRoomForTheExpendable(t *testing.T) {
	inWorld(t, "n_plus_one=true", func(w *world) {
		h1 := w.addSized("h1", 32, "db:8", "ci-1:12")
		w.addSized("h2", 32, "ci-2:16")
		w.expectRedundancy(false, "could not be restarted")
		w.restartAt("db:8192", "ci-1:12288")
		w.apply(`vms: [{match: "ci-*", expendable: true, priority: 5}]`)
		w.expectRedundancy(true, "any one host")
		w.lose(h1)
		w.expectPlacement("h1:; h2: ci-2 db")
	})
}

func TestBalancingRestsInAWindow(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		settle()
		// A bubble begins at midnight in UTC on a Saturday.
		w.apply("windows: [{days: fri, from: \"23:00\", to: \"00:10\"}]\nvms: [{match: \"x*\", apart: x}, {match: a, prefer: [h3]}]")
		h1 := w.addHost("h1", 1, "a", "b", "c")
		w.addHost("h2", 8)
		w.addHost("h3", 8)
		time.Sleep(2 * time.Minute)
		w.expectPlacement("h1: a b c; h2:; h3:")
		w.expect("resting", w.overview().Resting, true)
		w.expectWords(w.overview().LastRound.Reason, "balancing rests")

		w.must(w.move("b", "h2"))
		w.appear(h1, guest("x1"), guest("x2"))
		settle()
		w.expect("a hard rule is mended, and nothing else moves", len(w.on("h1")) == 3 && w.has("h1", "a") && w.has("h1", "c") && w.has("h2", "b"), true)
		w.setState("h2", pb.HostState_HOST_STATE_DRAINING)
		settle()
		w.expect("a drain goes on", w.on("h2"), "[]")

		time.Sleep(10 * time.Minute)
		w.expect("after the window", w.has("h3", "a") && len(w.on("h1")) <= 1, true)
	})
}

func TestQueuedBalancingDoesNotSetOutInAWindow(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		h1 := w.addHost("h1", 1, "a", "b", "c")
		w.do(func() { h1.HoldsMoves = true })
		w.addHost("h2", 8)
		settle()
		w.expect("migrations", len(w.overview().Migrations), 2)
		w.apply(`windows: [{from: "00:00", to: "01:00"}]`)
		settle()
		w.expect("migrations in the window", len(w.overview().Migrations), 1)
	})
}

// startedInOrder lists the events of restarts, like "restart db, restarted db".
func (w *world) startedInOrder() string {
	var all []string
	for _, event := range w.log.State().Events {
		if kind, is := strings.CutPrefix(event.Kind, "vm."); is && strings.HasPrefix(kind, "restart") {
			all = append(all, kind+" "+event.Subject)
		}
	}
	return strings.Join(all, ", ")
}

func TestRestartsKeepTheirOrder(t *testing.T) {
	const policy = `vms: [{match: dns, restart_order: 1}, {match: db, restart_order: 7}, {match: web, priority: 9}]`
	inWorld(t, "", func(w *world) {
		h1 := w.addSized("h1", 64, "web:1", "db:1", "dns:1")
		w.addSized("h2", 64)
		settle()
		w.restartAt("web:1024", "db:1024", "dns:1024")
		w.apply(policy)
		w.lose(h1)
		w.expect("events", w.startedInOrder(), "restart dns, restarted dns, restart db, restarted db, restart web, restarted web")
	})
	inWorld(t, "", func(w *world) {
		// Neither a VM that fits nowhere nor one whose start fails holds up the rest.
		h1 := w.addSized("h1", 64, "web:1", "db:1", "dns:1")
		w.addSized("h2", 8)
		h3 := w.addSized("h3", 8)
		w.do(func() { h3.FailsCreate = true })
		settle()
		w.restartAt("web:1024", "db:1024", "dns:30000")
		w.apply(policy)
		w.must(w.rule("allowed there db --hosts=h3"))
		w.must(w.rule("allowed here web --hosts=h2"))
		w.lose(h1)
		w.expectWords(w.startedInOrder(), "restart db, restart_failed db, restart web, restarted web")
	})
}

func TestARestartWithNoConfigIsPointedOut(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addSized("h1", 64, "db:1")
		w.addSized("h2", 64)
		settle()
		w.expectWords(w.apply(`vms: [{match: db, restart: true}]`).Warnings, "no config for them: db")
		w.expect("alerts", w.alerts(), "VMUnrestartable db")
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "db", Priority: new(2.0)}))
		w.lose(h1)
		w.expect("a fence that would gain nothing", w.fenced, "[]")
	})
}

func TestTheExampleRunsSixtyVMs(t *testing.T) {
	text, err := os.ReadFile("../examples/policy.yaml")
	if lines := bytes.Count(text, []byte("\n")); err != nil || lines >= 30 {
		t.Fatalf("%d lines, %v", lines, err)
	}
	names := []string{"gpu", "shop", "shop-cache"}
	for kind, count := range map[string]int{"dns": 2, "db": 3, "web": 12, "app": 20, "ci": 12, "test": 8} {
		for i := range count {
			names = append(names, fmt.Sprint(kind, "-", i+1))
		}
	}
	slices.Sort(names)
	inWorld(t, "", func(w *world) {
		request := &pb.ApplyPolicyRequest{Text: string(text), Configs: map[string]string{}}
		var hosts []*host
		for chunk := range slices.Chunk(names, 10) {
			var guests []*pb.VMReport
			for _, name := range chunk {
				guests = append(guests, fleet.Guest(name, gib))
				request.Configs[guest(name).Uuid] = "type='pvh'\nmemory=1024"
			}
			hosts = append(hosts, w.fleet.Add(fmt.Sprintf("rack%d-%d", len(hosts)/3+1, len(hosts)%3+1), 16, 32*gib, guests...))
		}
		settle()
		response, err := w.ApplyPolicy(w.ctx, request)
		w.must(nil, err)
		w.expect("warnings", response.Warnings, "[]")
		time.Sleep(5 * time.Minute)
		w.expect("VMs and alerts", fmt.Sprint(w.overview().Vms, w.overview().Alerts), "60 []")
		w.expect("dns is in both racks", w.vm("dns-1").Host[:5] != w.vm("dns-2").Host[:5], true)
		w.expect("ci-1", w.sources("ci-1"), `tags=[scratch]: entry 7 (match: ["ci-*", "test-*"]); class=batch: entry 8 (tag: scratch); priority=0.5: entry 8 (tag: scratch); `+
			`restart=false: entry 8 (tag: scratch); expendable=true: entry 8 (tag: scratch); config="configs/{name}.cfg": entry 1 (match: "*")`)
		w.commitsNothing("a second run", func() { w.must(w.ApplyPolicy(w.ctx, request)) })
		w.lose(w.host(w.vm("web-1").Host))
		w.expect("web-1 runs again", w.vm("web-1").Report.GetState(), pb.VMState_VM_STATE_RUNNING)
	})
}

// With many hosts to spare, N+1 mostly does without the planner. It must still see each rule.
func TestNPlusOneSeesRulesAmongPlentyOfRoom(t *testing.T) {
	for policy, holds := range map[string]bool{
		`vms: [{match: "[ab]", apart: g}]`: true,
		`{hosts: [{match: "*", zone: west}, {match: "h[13]", zone: east}], vms: [{match: "[ab]", apart_zones: g}]}`: true,
		`{hosts: [{match: "*", zone: west}, {match: h1, zone: east}], vms: [{match: "[ab]", apart_zones: g}]}`:      false,
		`vms: [{match: "[ab]", apart: g, allowed: [h1, h2]}]`:                                                       false,
		`{hosts: [{match: "h[2-6]", reserved_memory: 13GiB}], vms: [{match: "[ac]", together: g}]}`:                 false,
	} {
		inWorld(t, "", func(w *world) {
			w.addHost("h1", 8, "a", "c")
			w.addHost("h2", 8, "b")
			for _, name := range []string{"h3", "h4", "h5", "h6"} {
				w.addHost(name, 8)
			}
			settle()
			w.apply(policy)
			w.expectRedundancy(holds, "")
		})
	}
}
