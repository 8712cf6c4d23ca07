package faultsim

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

const (
	gib       = 1 << 30
	clusterID = "faultsim"

	stormTime = 150 * time.Second
	// staleAfter is the shipped default.
	staleAfter = 15 * time.Second
	// The daemons' own pace is slower than the shipped one, since each tick costs CPU.
	electionTimeout = 3 * time.Second
	reportInterval  = 4 * time.Second
	// maxLateness bounds how long the network keeps a message.
	maxLateness = 30 * time.Second

	// These are in a world's units.
	hostSize, largestGuest = 8, 3
)

// world is one seed's cluster.
type world struct {
	story
	// ctx ends with the simulation, and storm with its faults.
	ctx, storm context.Context
	tasks      sync.WaitGroup
	seed       uint64
	bug        bug
	logger     *slog.Logger

	settings    *pb.Settings
	network     *network
	hosts       []*host
	controllers []*controllerNode
	judge       *judge
	storage     sim.Storage
	// unit scales hosts and guests. Where it is large, a few moves spend the budget.
	unit xenctl.Bytes
	// trial is nil in a seed that has a storm, and snare is its one trap.
	trial *trial
	snare atomic.Pointer[func(at string, target *host)]
	// disturbed is set once the storm has begun, or a trial's fault has struck.
	disturbed atomic.Bool
	// trapRate is the chance of a fault at each step of a migration.
	trapRate float64
	// quirky worlds have the quirks of real hosts.
	quirky bool
	// stacked worlds have libvirt, and resources of DRBD.
	stacked   bool
	resources []*resource
	// balloons is nil unless guests may shrink.
	balloons *balloons
	// saving worlds put hosts in standby, through BMCs.
	saving bool
	bmcs   *bmcs
	// handMoves counts the migrations by hand that are under way.
	handMoves atomic.Int32

	mu      sync.Mutex
	allDice map[string]*dice
}

// simulate runs one seed to its end. It must be called in a synctest bubble.
func simulate(seed uint64, planted bug) *world {
	collectNow()
	script := newDice(seed, 1)
	w := &world{story: story{began: time.Now(), counts: map[string]int{}}, seed: seed, bug: planted, allDice: map[string]*dice{}}
	w.logger = w.newLogger()
	w.seedLibraries()
	var end, calm context.CancelFunc
	w.ctx, end = context.WithCancel(context.Background())
	w.storm, calm = context.WithCancel(w.ctx)
	defer calm()
	if seed%4 == 0 && planted == noBug {
		w.trial = &trials[int(seed/4)%len(trials)]
		calm()
	}
	w.build(script)
	w.tasks.Go(w.judge.keepWatch)
	wait.Sleep(w.ctx, 3*electionTimeout)
	operator := &operator{world: w, script: newDice(seed, 3), silentSince: map[string]time.Time{}}
	if w.trial != nil {
		w.tell("TRIAL %s", w.trial.name)
		operator.awaitOrder(trialLimit)
		wait.Sleep(w.ctx, staleAfter)
		w.trial.run(operator)
		operator.awaitOrder(trialLimit)
	} else {
		w.weather(script, operator, calm)
	}
	end()
	w.tasks.Wait()
	w.judge.checkBudget()
	return w
}

// weather has the operator work through a storm, and then lets the cluster recover.
func (w *world) weather(script *dice, o *operator, calm func()) {
	o.proveWaking()
	o.setUp()
	w.disturbed.Store(true)
	w.tasks.Go(func() { w.useXL(newDice(w.seed, 4)) })
	w.tasks.Go(func() { w.makeTrouble(script) })
	w.tasks.Go(w.rebootEarly)
	w.tasks.Go(w.changeKernels)
	time.AfterFunc(stormTime, calm)
	o.work()
	w.tell("the faults have stopped")
	if w.bug == noBug {
		o.awaitOrder(recoveryLimit)
		o.loseAHost()
	}
}

func (w *world) build(script *dice) {
	w.trapRate = pick(script, []float64{0.03, 0.08, 0.15})
	w.quirky = w.seed%3 == 2 || w.bug == blindRestore || w.bug == blindToLinks
	w.network = newNetwork(w, script)
	w.judge = newJudge(w)
	// All else is as shipped.
	w.settings = &pb.Settings{Mode: pb.Mode_MODE_FULL.Enum(), MoveLibvirt: new(true), MoveDrbd: new(true)}
	w.stacked = w.seed%5 < 2 && w.bug == noBug && w.trial == nil
	w.addStandby()
	hosts, laidOut := 3+script.below(2), w.trial != nil && w.trial.layout != nil
	switch w.unit = gib; {
	case laidOut:
		hosts, w.unit, w.quirky = 4, 8*gib, false
	case w.seed%8 == 2:
		w.unit = 4 * gib
	}
	for i := range hosts {
		w.hosts = append(w.hosts, newHost(w, fmt.Sprintf("h%d", i+1)))
	}
	guests, homes := 2*len(w.hosts), w.hosts
	if w.saving {
		guests, homes = 2*busyHosts, w.hosts[:busyHosts]
	}
	if w.seed%4 == 1 && w.bug == noBug {
		w.balloons, guests = &balloons{bounds: map[string]bounds{}}, 2*guests
	}
	if laidOut {
		guests = 0
		w.trial.layout(w, script)
	}
	for range guests {
		w.createByHand(script, pick(script, homes))
	}
	clear(w.judge.touched) // no agent has looked yet
	for i := range 3 {
		w.controllers = append(w.controllers, newControllerNode(w, fmt.Sprintf("c%d", i+1)))
	}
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
