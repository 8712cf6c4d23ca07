package controller_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// command is one that touches the VM a or its host h1, or h2, to which a would go.
type command struct {
	name string
	give func(*world) (any, error)
	// kept reports whether what the command promises has come true, once all is still.
	kept func(*world) bool
}

func stateCommand(name, host string, state pb.HostState, ignoreBudget bool) command {
	return command{name + " " + host, func(w *world) (any, error) {
		return w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: host, State: state, IgnoreBudget: ignoreBudget})
	}, func(w *world) bool {
		// A host that is to take no VMs may be closed in any way, but it must not have gained one.
		switch shown := w.shown(host).State; state {
		case up:
			return shown == up
		case draining:
			return len(w.on(host)) == 0 && (shown == draining || shown == pb.HostState_HOST_STATE_STANDBY)
		default:
			return shown != up && (host == "h1" || !w.has(host, "a"))
		}
	}}
}

func vmCommand(name string, request *pb.UpdateVMRequest, kept func(*world) bool) command {
	request.Vm = "a"
	return command{name, func(w *world) (any, error) { return w.UpdateVM(w.ctx, request) }, kept}
}

func pauseCommand(name string, length *durationpb.Duration, outlasts bool) command {
	return command{name, func(w *world) (any, error) { return w.Pause(w.ctx, &pb.PauseRequest{Duration: length}) },
		func(w *world) bool { return !outlasts || w.overview().Paused }}
}

func (w *world) has(host, vm string) bool { return slices.Contains(w.on(host), vm) }

func aStays(w *world) bool { return w.has("h1", "a") }
func always(*world) bool   { return true }

// commands makes its requests afresh, since the API may change them.
func commands() []command {
	const cordoned = pb.HostState_HOST_STATE_CORDONED
	ruleCommand := func(text string, kept func(*world) bool) command {
		return command{strings.Fields(text)[0], func(w *world) (any, error) { return w.rule(text) }, kept}
	}
	return []command{
		stateCommand("cordon", "h1", cordoned, false),
		stateCommand("uncordon", "h1", up, false),
		stateCommand("drain", "h1", draining, false),
		stateCommand("rush", "h1", draining, true),
		stateCommand("cordon", "h2", cordoned, false),
		stateCommand("drain", "h2", draining, false),
		{"cycle", func(w *world) (any, error) { return w.cycle(&pb.CycleOptions{NoReboot: true}, "h1") }, func(w *world) bool {
			sentAway := strings.Contains(w.explain("a"), "asked for by")
			return w.log.State().Hosts["h1"].Turn.GetStep() == pb.Step_STEP_DONE && (aStays(w) || sentAway)
		}},
		{"continue", func(w *world) (any, error) { return w.ContinueCycle(w.ctx, &pb.ContinueCycleRequest{}) }, always},
		{"stop", func(w *world) (any, error) { return w.StopCycle(w.ctx, &pb.StopCycleRequest{}) }, always},
		{"off", func(w *world) (any, error) { return w.power("h1", false) }, func(w *world) bool { return w.shown("h1").State == pb.HostState_HOST_STATE_STANDBY }},
		{"on", func(w *world) (any, error) { return w.power("h1", true) }, func(w *world) bool { return !w.shown("h1").Stale }},
		{"confirm-down", func(w *world) (any, error) { return w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}) }, always},
		{"remove", func(w *world) (any, error) { return w.RemoveHost(w.ctx, &pb.RemoveHostRequest{Host: "h1"}) }, always},
		{"reserve h2", func(w *world) (any, error) {
			return w.UpdateHost(w.ctx, &pb.UpdateHostRequest{Host: "h2", ReservedMemory: new(14 * gib)})
		}, always},
		{"migrate", func(w *world) (any, error) { return w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"}) }, func(w *world) bool { return w.has("h2", "a") }},
		{"cancel", func(w *world) (any, error) {
			request := &pb.CancelMigrationRequest{}
			for _, m := range w.overview().Migrations {
				if m.VmName == "a" {
					request.Id = m.Id
				}
			}
			return w.CancelMigration(w.ctx, request)
		}, aStays},
		vmCommand("pin", &pb.UpdateVMRequest{Pinned: new(true)}, aStays),
		vmCommand("unpin", &pb.UpdateVMRequest{Pinned: new(false)}, always),
		vmCommand("ignore", &pb.UpdateVMRequest{Ignored: new(true)}, aStays),
		vmCommand("forget", &pb.UpdateVMRequest{Forget: true}, always),
		ruleCommand("allowed home a --hosts=h1", aStays),
		ruleCommand("apart ac a c", func(w *world) bool { return !w.has("h2", "a") && (!w.has("h1", "c") || !aStays(w)) }),
		pauseCommand("pause", nil, true),
		pauseCommand("pause 1h", durationpb.New(time.Hour), true),
		pauseCommand("pause 2s", durationpb.New(2*time.Second), false),
		{"resume", func(w *world) (any, error) { return w.Resume(w.ctx, &pb.ResumeRequest{}) }, func(w *world) bool { return !w.overview().Paused }},
		{"budget", func(w *world) (any, error) {
			return w.UpdateSettings(w.ctx, &pb.UpdateSettingsRequest{Settings: w.parse("budget=1GiB")})
		}, always},
	}
}

// opposites are the pairs whose second command is for ending the first.
var opposites = []string{"cordon h1, uncordon h1", "off, on", "migrate, cancel", "pause, resume", "pause 1h, resume"}

// These stand for several commands in clashes.
const (
	drains  = "drain h1|rush h1"
	empties = drains + "|cycle|off"
	holds   = "pin|ignore|allowed|apart"
	pauses  = "pause|pause 1h|pause 2s"
)

// clashes has, for each pair that cannot both be kept, words of the second's refusal or warning. The commands
// on either side of the comma are alternatives. Every other pair must be kept whole, and get no warning.
var clashes = map[string]string{
	"cordon h1, drain h2":                             "refused: h2 cannot be emptied",
	empties + "|apart|budget, drain h2":               "refused: h2 cannot be emptied",
	"cordon h2|drain h2|reserve h2, " + empties:       "refused: h1 cannot be emptied",
	holds + ", " + empties:                            "refused: h1 cannot be emptied: a: ",
	"budget, drain h1|cycle|off":                      "refused: h1 cannot be emptied: a: it is larger than the budget",
	"budget, migrate":                                 "refused: it would send",
	empties + "|migrate, migrate":                     "refused: a cannot move to h2: it is migrating",
	holds + "|cordon h2|drain h2|reserve h2, migrate": "refused: a cannot move to h2",
	empties + ", " + holds:                            "h1 cannot be emptied: a: ",
	"drain h2, apart":                                 "h2 cannot be emptied: c: ",
	"migrate, " + holds:                               "of a to h2 is called off",
	empties + "|migrate, cordon h2":                   "of a to h2 has set out, and may still arrive",
	"migrate, drain h2":                               "of a to h2 has set out, and may still arrive",
	"drain h2, cordon h1":                             "of c to h1 has set out, and may still arrive",
	empties + ", cancel":                              "warned: h1 is still draining, so a will be moved again",
	"migrate, cancel":                                 "",
	drains + ", cordon h1|uncordon h1":                "warned: the drain of h1 is called off",
	"drain h2, cordon h2":                             "warned: the drain of h2 is called off",
	"rush h1, drain h1":                               "warned: h1 was passing the budget",
	drains + "|cordon h1, cycle":                      "so its VMs stay away after its turn",
	"cycle, cordon h1|" + drains:                      "so its VMs stay away after its turn",
	"cycle, uncordon h1":                              "refused: a cycle is draining h1",
	"cycle, cycle":                                    "refused: a cycle is at h1",
	"cycle, continue":                                 "does not wait for an operator",
	"cycle, stop":                                     "warned: h1 stays draining",
	"cycle, off":                                      "refused: h1 must stay on",
	"cycle, budget":                                   "warned: h1 cannot get all its VMs back",
	"off, cycle":                                      "refused: h1 is in standby or on its way there",
	"off, uncordon h1":                                "warned: h1 will no longer be switched off",
	empties + "|drain h2|migrate, remove":             "involves h1, and has not ended",
	empties + "|drain h2, " + pauses:                  "until the pause ends",
	pauses + ", drain h2|" + empties:                  "until the pause ends",
	pauses + ", migrate":                              "refused: migrations are paused",
	"pause, pause 1h|pause 2s":                        "warned: an earlier pause lasts longer, and stands: until resumed",
	"pause 1h, pause 2s":                              "warned: an earlier pause lasts longer, and stands: for 59m",
	// These hold where no line above does.
	"any, continue|stop": "refused: no cycle is running",
	"any, cancel":        "refused: there is no migration",
	"any, forget":        "refused: a is not lost",
	"any, confirm-down":  "refused: h1 reported",
	"any, remove":        "refused: h1 still has 1 VM",
}

func wordsFor(first, second string) (words string, listed bool) {
	for pair, text := range clashes {
		before, after, _ := strings.Cut(pair, ", ")
		if slices.Contains(strings.Split(before, "|"), first) && slices.Contains(strings.Split(after, "|"), second) {
			return text, true
		}
	}
	return "", false
}

// letMovesEnd has the hosts finish the moves that they were holding, and close those that are called off.
func (w *world) letMovesEnd() {
	var all []*host
	w.do(func() {
		for _, h := range w.fleet.Hosts() {
			h.HoldsMoves, all = false, append(all, h)
			for _, m := range h.Directive.GetMigrations() {
				if m.Phase == pb.Phase_PHASE_UNKNOWN {
					h.Statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Closed: true, Copy: pb.Copy_COPY_NONE}
					if m.Source == h.Name {
						h.Statuses[m.Id].Copy = pb.Copy_COPY_LIVE
					}
				}
			}
		}
	})
	for _, h := range all {
		request := &pb.DirectRequest{}
		w.do(func() { request.Directive = h.Directive })
		// A host that is off takes none.
		_, _ = h.Direct(w.ctx, request)
	}
}

// TestNoCommandSilentlyUndoesAnother gives each command while each other is under way. Either both come
// true, or the second is refused and the first comes true, or the second's answer says what will not.
func TestNoCommandSilentlyUndoesAnother(t *testing.T) {
	for i, first := range commands() {
		// These need an earlier command to act on, or a host that is silent.
		if slices.Contains([]string{"continue", "stop", "confirm-down", "remove", "cancel", "forget", "uncordon h1", "on", "unpin", "resume"}, first.name) {
			continue
		}
		for k, second := range commands() {
			t.Run(first.name+", "+second.name, func(t *testing.T) {
				t.Parallel()
				inWorld(t, "", func(w *world) { checkPair(w, commands()[i], commands()[k]) })
			})
		}
	}
}

func checkPair(w *world, first, second command) {
	for _, h := range []*host{w.addHost("h1", 8, "a"), w.addHost("h2", 8, "c")} {
		w.do(func() { h.HoldsMoves = true })
	}
	w.maintain = func(context.Context, string) error { return nil }
	w.equip("h1")
	w.must(first.give(w))
	time.Sleep(time.Second)
	response, err := second.give(w)
	var said string
	if warned, has := response.(interface{ GetWarnings() []string }); err != nil {
		said = "refused: " + errors.Unwrap(err).Error()
	} else if has && len(warned.GetWarnings()) > 0 {
		said = "warned: " + strings.Join(warned.GetWarnings(), "; ")
	}
	time.Sleep(time.Second)
	w.letMovesEnd()
	time.Sleep(shutdownTime + 30*time.Second)

	firstKept := first.kept(w) || slices.Contains(opposites, first.name+", "+second.name)
	words, listed := wordsFor(first.name, second.name)
	if !listed {
		words, _ = wordsFor("any", second.name)
	}
	switch {
	case err != nil && !firstKept:
		w.t.Errorf("the first is not kept, though the second was %s", said)
	case words != "":
		w.expectWords(said, words)
	case said != "" || !firstKept || !second.kept(w):
		w.t.Errorf("the first is kept: %t; the second is kept: %t; it said %q", firstKept, second.kept(w), said)
	}
}

func TestATogetherGroupIsCalledOffWhole(t *testing.T) {
	for name, stop := range map[string]func(*world, *pb.MigrateVMResponse) (any, error){
		"the move that copies": func(w *world, r *pb.MigrateVMResponse) (any, error) {
			return w.CancelMigration(w.ctx, &pb.CancelMigrationRequest{Id: r.Migration.Id})
		},
		"the move that is queued": func(w *world, r *pb.MigrateVMResponse) (any, error) {
			return w.CancelMigration(w.ctx, &pb.CancelMigrationRequest{Id: r.Companions[0].Id})
		},
		"a pin": func(w *world, _ *pb.MigrateVMResponse) (any, error) {
			return w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "b", Pinned: new(true)})
		},
		"a rule": func(w *world, _ *pb.MigrateVMResponse) (any, error) { return w.rule("allowed home b --hosts=h1") },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, "", func(w *world) {
				response, err := stop(w, groupOnItsWay(w))
				w.must(nil, err)
				w.expectWords(response, "of its together group")
				time.Sleep(time.Second)
				w.letMovesEnd()
				settle()
				w.expectPlacement("h1: a b; h2:")
			})
		})
	}
}

func groupOnItsWay(w *world) *pb.MigrateVMResponse {
	h1 := w.addHost("h1", 8, "a", "b")
	w.addHost("h2", 8)
	settle()
	w.must(w.rule("together ab a b"))
	w.do(func() { h1.HoldsMoves = true })
	response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"})
	w.must(nil, err)
	time.Sleep(time.Second)
	return response
}

func TestTheLastMoveOfATogetherGroupIsNotCalledOff(t *testing.T) {
	inWorld(t, "", func(w *world) {
		moves := groupOnItsWay(w)
		w.do(func() {
			h1, h2, id := w.host("h1"), w.host("h2"), moves.Migration.Id
			h1.VMs, h2.VMs = h1.VMs[1:], h1.VMs[:1]
			h1.Statuses[id] = &pb.MigrationStatus{Id: id, Closed: true, Copy: pb.Copy_COPY_NONE}
			h2.Statuses[id] = &pb.MigrationStatus{Id: id, Closed: true, Copy: pb.Copy_COPY_LIVE}
		})
		settle()
		w.refuses("a has gone ahead to h2")(w.CancelMigration(w.ctx, &pb.CancelMigrationRequest{Id: moves.Companions[0].Id}))
		w.refuses("a has gone ahead to h2")(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "b", Pinned: new(true)}))
		w.letMovesEnd()
		settle()
		w.expectPlacement("h1:; h2: a b")
	})
}

func TestCommandsDuringAReturn(t *testing.T) {
	state := func(state pb.HostState) func(*world) (any, error) {
		return func(w *world) (any, error) {
			return w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: "h1", State: state})
		}
	}
	for name, c := range map[string]struct {
		give  func(*world) (any, error)
		words string
		home  bool
	}{
		"uncordon": {state(up), "", true},
		"cordon":   {state(pb.HostState_HOST_STATE_CORDONED), "no longer being brought home", false},
		"drain":    {state(draining), "no longer being brought home", false},
		"off":      {func(w *world) (any, error) { return w.power("h1", false) }, "no longer being brought home", false},
		"migrate": {func(w *world) (any, error) {
			return w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h3", IgnoreBudget: true})
		}, "a will no longer be brought home to h1", false},
	} {
		t.Run(name, func(t *testing.T) {
			// The drain spends the budget, so the return has to wait.
			inWorld(t, "budget=4GiB budget_window=2m", func(w *world) {
				w.addHost("h1", 8, "a")
				w.addHost("h2", 8)
				w.equip("h1")
				w.setState("h1", draining)
				settle()
				w.addHost("h3", 8)
				w.bringHome("h1")
				response, err := c.give(w)
				w.must(nil, err)
				w.expectWords(response, c.words)
				time.Sleep(5 * time.Minute)
				w.expect("at home", aStays(w), c.home)
			})
		})
	}
}
