package controller_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/test/fleet"
)

const gib = int64(1) << 30

// world is one real controller over scripted hosts, in a synctest bubble.
type world struct {
	vcschedv1connect.ClusterServiceHandler
	vcschedv1connect.MaintenanceServiceHandler
	t          testing.TB
	ctx        context.Context
	log        *consensus.Log
	controller *controller.Controller

	fleet fleet.Fleet
	// fenced lists the calls of the fence command.
	fenced []string
	bmcs   *bmcs
	// maintain is the maintenance command.
	maintain func(ctx context.Context, host string) error
	// place is the algorithm "mine".
	place func(sched.Problem) ([]sched.Move, error)
	// depose ends the leader's term, and another begins at once.
	depose func()
}

type host = fleet.Host

func inWorld(t *testing.T, settings string, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(newWorld(t, settings)) })
}

// hasty is for scenarios that watch the balancer, and would otherwise end before it had acted. The rest have the shipped settings.
const hasty = "round_interval=2s hold_time=0s cooldown=1m "

func newWorld(t testing.TB, settings string, routes ...alert.Route) *world {
	w := &world{t: t, ctx: as(t.Context(), "root", identity.Administrator)}
	w.fleet.Publish, w.bmcs = w.report, &bmcs{w, map[string]*bmc{}}
	_, transport := raft.NewInmemTransport("c1")
	var err error
	w.log, err = consensus.Open(consensus.Config{Name: "c1", Storage: consensus.MemoryStorage(), Transport: transport})
	w.must(nil, err)
	w.must(nil, w.log.Bootstrap([]consensus.Member{{Name: "c1", Address: "c1"}}))
	w.controller = controller.New(controller.Config{
		Log: w.log, ClusterID: "test", Settings: w.parse(settings),
		Algorithms: sched.Placers{"mine": func(_ context.Context, p sched.Problem) (moves []sched.Move, err error) {
			w.do(func() { moves, err = w.place(p) })
			return moves, err
		}},
		BMCs: w.bmcs, AlertRoutes: routes,
		Dial: w.fleet.Dial,
		Knock: func(_ context.Context, address string) (answers bool) {
			w.do(func() { answers = !w.host(address).Silent || w.host(address).Answers })
			return answers
		},
		Maintain: func(ctx context.Context, name string) error {
			// A test may set the command while a cycle runs, so long as it then touches the fleet.
			var maintain func(context.Context, string) error
			w.do(func() { maintain = w.maintain })
			return maintain(ctx, name)
		},
		Fence: func(_ context.Context, name string) error {
			w.do(func() { w.fenced, w.host(name).VMs = append(w.fenced, name), nil })
			return nil
		},
	})
	w.ClusterServiceHandler, w.MaintenanceServiceHandler = w.controller.API(), w.controller.MaintenanceAPI()
	var running sync.WaitGroup
	running.Go(func() {
		for t.Context().Err() == nil {
			term, end := context.WithCancel(t.Context())
			w.do(func() { w.depose = end })
			_ = w.controller.Run(term)
			end()
		}
	})
	running.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(time.Second) {
			w.do(func() {
				for _, h := range w.fleet.Hosts() {
					w.report(h)
				}
			})
		}
	})
	t.Cleanup(func() { running.Wait(); _ = w.log.Close() })
	return w
}

func as(ctx context.Context, name string, role identity.Role) context.Context {
	return identity.NewContext(ctx, identity.Identity{Name: name, Role: role})
}

func (w *world) parse(text string) *pb.Settings {
	settings := &pb.Settings{}
	for _, pair := range strings.Fields(text) {
		name, value, _ := strings.Cut(pair, "=")
		w.must(nil, settingtext.Set(settings, name, value))
	}
	return settings
}

func (w *world) set(text string) {
	w.t.Helper()
	w.must(w.UpdateSettings(w.ctx, &pb.UpdateSettingsRequest{Settings: w.parse(text)}))
}

func (w *world) do(change func()) { w.fleet.Do(change) }

// host is for use within do.
func (w *world) host(name string) *host { return w.fleet.Hosts()[name] }

func (w *world) must(_ any, err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// refuses returns a check that a call fails with some words.
func (w *world) refuses(words string) func(any, error) {
	return func(_ any, err error) {
		w.t.Helper()
		if err == nil || !strings.Contains(err.Error(), words) {
			w.t.Errorf("got %v, want an error with %q", err, words)
		}
	}
}

func (w *world) expect(what string, got, want any) {
	w.t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		w.t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func (w *world) expectWords(text any, words string) {
	w.t.Helper()
	if !strings.Contains(fmt.Sprint(text), words) {
		w.t.Errorf("%q is not in: %v", words, text)
	}
}

// addHost adds a host of 16 GiB whose guests take 2 GiB and need one core each.
func (w *world) addHost(name string, cpu float64, vms ...string) *host {
	var guests []*pb.VMReport
	for _, vm := range vms {
		guests = append(guests, guest(vm))
	}
	return w.fleet.Add(name, cpu, 16*gib, guests...)
}

func guest(name string) *pb.VMReport { return fleet.Guest(name, 2*gib) }

// on lists the guests that a host really has.
func (w *world) on(name string) (names []string) {
	w.do(func() {
		for _, vm := range w.host(name).VMs {
			names = append(names, vm.Name)
		}
	})
	slices.Sort(names)
	return names
}

func (w *world) overview() *pb.Overview { return w.controller.View().Overview() }

func (w *world) explain(vm string) string {
	response, err := w.Explain(w.ctx, &pb.ExplainRequest{Vm: vm})
	w.must(nil, err)
	return strings.Join(response.Lines, "\n")
}

func (w *world) report(h *host) {
	if report := h.Report(); report != nil {
		w.controller.Observe(report)
	}
}

// addSized adds a host with some GiB, and guests given as "name:GiB" that need next to no CPU.
func (w *world) addSized(name string, memoryGiB int64, vms ...string) *host {
	var guests []*pb.VMReport
	for _, text := range vms {
		vm, size, _ := strings.Cut(text, ":")
		n, err := strconv.ParseInt(size, 10, 64)
		w.must(nil, err)
		g := fleet.Guest(vm, n*gib)
		g.Need, g.SmoothedNeed = 0.1, 0.1
		guests = append(guests, g)
	}
	return w.fleet.Add(name, 64, memoryGiB*gib, guests...)
}

// settle is long enough for a few rounds, and for their moves to end.
func settle() { time.Sleep(15 * time.Second) }

// expectPlacement takes what every host really has, like "h1: a b; h2:".
func (w *world) expectPlacement(want string) {
	w.t.Helper()
	var names, got []string
	w.do(func() { names = slices.Sorted(maps.Keys(w.fleet.Hosts())) })
	for _, name := range names {
		got = append(got, strings.TrimSpace(name+": "+strings.Join(w.on(name), " ")))
	}
	w.expect("placement", strings.Join(got, "; "), want)
}

// rule adds a rule given as on the command line, like "apart ab a b --soft" or "allowed a1 a --hosts=h1".
func (w *world) rule(text string) (any, error) {
	words := strings.Fields(text)
	rule := &pb.Rule{Name: words[1], Kind: pb.RuleKind(pb.RuleKind_value["RULE_KIND_"+strings.ToUpper(words[0])])}
	for _, word := range words[2:] {
		switch hosts, listed := strings.CutPrefix(word, "--hosts="); {
		case listed:
			rule.Hosts = strings.Split(hosts, ",")
		case word == "--soft":
			rule.Soft = true
		case word == "--zones":
			rule.Zones = true
		default:
			rule.Vms = append(rule.Vms, word)
		}
	}
	return w.AddRule(w.ctx, &pb.AddRuleRequest{Rule: rule})
}

func (w *world) setState(host string, state pb.HostState) {
	w.t.Helper()
	w.must(w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: host, State: state, Partial: true}))
}

func (w *world) zone(zone string, hosts ...string) {
	w.t.Helper()
	for _, host := range hosts {
		w.must(w.UpdateHost(w.ctx, &pb.UpdateHostRequest{Host: host, Zone: &zone}))
	}
}

func (w *world) shown(host string) *pb.Host {
	w.t.Helper()
	response, err := w.GetHost(w.ctx, &pb.GetHostRequest{Host: host})
	w.must(nil, err)
	return response.Host
}
