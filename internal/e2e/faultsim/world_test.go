package faultsim

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl/sim"
)

const (
	gib       = 1 << 30
	clusterID = "faultsim"

	stormTime       = 120 * time.Second
	recoveryLimit   = 10 * time.Minute
	electionTimeout = 3 * time.Second
	reportInterval  = 4 * time.Second
	staleAfter      = 12 * time.Second
	budgetWindow    = time.Minute
	// maxLateness bounds how long the network keeps a message.
	maxLateness = 30 * time.Second
)

// world is one seed's cluster.
type world struct {
	// ctx ends with the simulation, and storm with its faults.
	ctx, storm context.Context
	tasks      sync.WaitGroup
	seed       uint64
	began      time.Time
	bug        bug
	logger     *slog.Logger

	settings    *pb.Settings
	network     *network
	hosts       []*host
	controllers []*controllerNode
	judge       *judge
	// trapRate is the chance of a fault at each step of a migration.
	trapRate float64
	// quirky worlds have the quirks of real hosts.
	quirky bool
	// balloons is nil unless guests may shrink.
	balloons *balloons
	// saving worlds put hosts in standby, through BMCs that fail only once it is stormy.
	saving bool
	bmcs   *bmcs
	stormy atomic.Bool
	// handMoves counts the migrations by hand that are under way.
	handMoves atomic.Int32

	mu      sync.Mutex
	story   strings.Builder
	counts  map[string]int
	allDice map[string]*dice
}

// simulate runs one seed to its end. It must be called in a synctest bubble.
func simulate(seed uint64, planted bug) *world {
	script := newDice(seed, 1)
	w := &world{seed: seed, began: time.Now(), bug: planted, allDice: map[string]*dice{}, counts: map[string]int{}}
	w.logger = w.storyLogger()
	w.seedLibraries()
	var end, calm context.CancelFunc
	w.ctx, end = context.WithCancel(context.Background())
	w.storm, calm = context.WithCancel(w.ctx)
	w.build(script)

	wait.Sleep(w.ctx, 3*electionTimeout)
	operator := newOperator(w, newDice(seed, 3))
	operator.proveWaking()
	w.tasks.Go(operator.work)
	w.tasks.Go(func() { w.useXL(newDice(seed, 4)) })
	w.tasks.Go(func() { w.makeTrouble(script) })
	w.tasks.Go(w.rebootEarly)
	w.tasks.Go(w.changeKernels)
	w.tasks.Go(w.judge.keepWatch)
	wait.Sleep(w.ctx, stormTime)
	w.tell("the faults stop")
	calm()
	// Raft never answers a call that comes as it shuts down, and that would outlive the bubble.
	operator.done.Wait()
	if planted == noBug {
		w.awaitOrder(operator)
		operator.loseAHost()
	}
	end()
	w.tasks.Wait()
	w.judge.checkBudget()
	return w
}

func (w *world) build(script *dice) {
	w.trapRate = pick(script, []float64{0.03, 0.08, 0.15})
	w.quirky = w.seed%3 == 2 || w.bug == blindRestore || w.bug == blindToLinks
	w.network = newNetwork(w, script)
	w.judge = newJudge(w)
	second := func(n int) *durationpb.Duration { return durationpb.New(time.Duration(n) * time.Second) }
	w.settings = &pb.Settings{
		Mode: pb.Mode_MODE_FULL.Enum(), RoundInterval: second(8), Smoothing: second(5), HoldTime: second(0), Cooldown: second(5),
		Budget: proto.Int64(pick(script, []int64{5 * gib, 12 * gib, 40 * gib, -1})), BudgetWindow: durationpb.New(budgetWindow),
		MaxMovesPerHost: proto.Uint32(uint32(1 + script.below(2))), Bandwidth: proto.Int64(pick(script, []int64{0, 0, 0, gib / 2})),
		MigrationDeadline: second(30), IdleTimeout: second(10), StaleAfter: durationpb.New(staleAfter), FenceAfter: second(20),
	}
	w.addStandby()
	for i := range 3 + script.below(2) {
		w.hosts = append(w.hosts, newHost(w, fmt.Sprintf("h%d", i+1)))
	}
	guests, homes := 2*len(w.hosts), w.hosts
	if w.saving {
		guests, homes = 2*busyHosts, w.hosts[:busyHosts]
	}
	if w.seed%4 == 1 && w.bug == noBug {
		w.balloons, guests = &balloons{bounds: map[string]bounds{}}, 2*guests
	}
	for range guests {
		w.createByHand(script, pick(script, homes))
	}
	if w.balloons != nil {
		clear(w.judge.touched) // no agent has looked yet
	}
	for i := range 3 {
		w.controllers = append(w.controllers, newControllerNode(w, fmt.Sprintf("c%d", i+1)))
	}
	// Nodes that start apart seldom wake together, which is what a seed cannot fix.
	for _, c := range w.controllers {
		c.start()
		time.Sleep(script.upTo(latency))
	}
	for _, h := range w.hosts {
		h.start()
		time.Sleep(script.upTo(latency))
	}
}

func (w *world) host(name string) *host {
	for _, h := range w.hosts {
		if h.name == name {
			return h
		}
	}
	panic("no host is named " + name)
}

// copyAt is a copy of a guest, and where it is.
type copyAt struct {
	sim.Truth
	host *host
}

// copies returns every copy of a guest in the cluster. Nothing passes between hosts in no
// time, so they are those of one instant.
func (w *world) copies() (all []copyAt) {
	for _, h := range w.hosts {
		for _, guest := range h.xen.Guests() {
			if isGuest(guest) {
				all = append(all, copyAt{guest, h})
			}
		}
	}
	return all
}

// tell adds a line to the story that a failure prints.
func (w *world) tell(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	fmt.Fprintf(&w.story, "%8.3f %s\n", time.Since(w.began).Seconds(), fmt.Sprintf(format, args...))
}

// count notes that something happened, to show what the seeds cover.
func (w *world) count(what string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.counts[what]++
}

type storyWriter struct{ *world }

func (w storyWriter) Write(line []byte) (int, error) {
	w.tell("    %s", strings.TrimSpace(string(line)))
	return len(line), nil
}

func (w *world) storyLogger() *slog.Logger {
	return slog.New(slog.NewTextHandler(storyWriter{w}, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey || a.Key == slog.LevelKey {
				return slog.Attr{}
			}
			return a
		},
	}))
}
