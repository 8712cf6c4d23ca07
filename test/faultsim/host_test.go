package faultsim

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

var errDead = errors.New("the process is dead")

// host is a Xen host, its disk and clock, and the agent that runs on it.
type host struct {
	*world
	name string
	xen  *sim.Host

	running atomic.Pointer[agentRun]
	// These count the faults in force.
	diskFull, xlHung, xenHung atomic.Int32
	skew                      atomic.Int64
	// xls counts the Sends and Receives under way, which outlive their agent.
	xls atomic.Int32
	// booting is set from a power cut until xendomains has run.
	booting atomic.Bool
	// lost is set once it has lost its power for good.
	lost atomic.Bool
	// fileMoved is when its agent last moved a file of xendomains, in nanoseconds.
	fileMoved atomic.Int64
	// switchedByHand is set from an operator's command to its BMC until it is next switched on.
	switchedByHand atomic.Bool

	hostMu sync.Mutex
	// power ends when the host loses it.
	power       context.Context
	cutPower    context.CancelFunc
	off, killed int
	records     []byte
	// peer is the other end of its last stream.
	peer *host
	// accepted is the last directive that the agent took, and done the orders it has reported done.
	accepted *pb.Directive
	done     map[uint64]bool
	// newest is for the planted lack of a term check.
	newest struct{ Term, Revision uint64 }
}

// agentRun is one life of an agent's process. Once it is dead, nothing that it does has any effect.
type agentRun struct {
	*agent.Agent
	*host
	alive     context.Context
	die, stop context.CancelFunc
}

func newHost(w *world, name string) *host {
	h := &host{world: w, name: name, done: map[uint64]bool{}}
	h.xen = sim.New(w.quirkyConfig(name, sim.Config{
		CPU: 2, Memory: hostSize * w.unit, Bandwidth: 2 * gib, Parse: parseConfig, Storage: &w.storage, NoHandover: w.bug == noFlush, Libvirt: w.stacked,
	}))
	h.startServices()
	h.power, h.cutPower = context.WithCancel(w.ctx)
	h.peer = h
	return h
}

func parseConfig(text string) (sim.Guest, error) {
	defined, err := definition.Parse(text)
	g := defined.Guest()
	facts := xenctl.Config{Footprint: xenctl.Bytes(g.Footprint)}
	for _, disk := range g.Disks {
		facts.Disks = append(facts.Disks, sharedDisk(disk.Target))
	}
	return sim.Guest{
		Name: g.Name, UUID: g.UUID, Memory: xenctl.Bytes(g.Memory), Workload: sim.Steady(0.6),
		Config: facts,
	}, err
}

// start runs an agent, unless one runs or a fault forbids it.
func (h *host) start() {
	h.hostMu.Lock()
	if h.off > 0 || h.killed > 0 || h.ctx.Err() != nil || h.running.Load() != nil {
		h.hostMu.Unlock()
		return
	}
	boots := h.power.Err() != nil
	if boots {
		h.power, h.cutPower = context.WithCancel(h.ctx)
	}
	run, blank := &agentRun{host: h}, h.accepted == nil
	run.alive, run.die = context.WithCancel(h.power)
	h.hostMu.Unlock()
	if boots {
		h.switchStacks(true)
	}

	var ctx context.Context
	ctx, run.stop = context.WithCancel(run.alive)
	var err error
	began := time.Now()
	run.Agent, err = agent.New(agent.Config{
		Host: h.name, ClusterID: clusterID, Address: h.name, MigrationAddress: h.name,
		Store: disk{run}, Hypervisor: toolstack{run}, Publish: run.publish, DialStream: run.dial,
		ReportInterval: reportInterval, SamplePeriod: time.Second, Logger: h.logger.With("node", h.name),
		OnBootChecked: func() { run.bootChecked(began, blank) },
		WallClock:     func() time.Time { return time.Now().Add(time.Duration(h.skew.Load())) },
	})
	if err != nil {
		panic(err)
	}
	if !h.running.CompareAndSwap(nil, run) {
		run.die()
		return
	}
	h.tasks.Go(func() {
		_ = run.Run(ctx)
		run.die()
		h.hostMu.Lock()
		sending := slices.DeleteFunc(slices.Clone(h.accepted.GetMigrations()), func(m *pb.Migration) bool { return m.Source != h.name })
		h.hostMu.Unlock()
		h.judge.lostCount(len(sending))
		h.running.CompareAndSwap(run, nil)
		h.start()
	})
}

// hold keeps the agent from starting until the function that it returns is called.
func (h *host) hold(counter *int) (release func()) {
	add := func(delta int) {
		h.hostMu.Lock()
		defer h.hostMu.Unlock()
		*counter += delta
	}
	add(1)
	return func() {
		add(-1)
		h.start()
	}
}

func (h *host) crashAgent() (restart func()) {
	restart = h.hold(&h.killed)
	if run := h.running.Swap(nil); run != nil {
		run.die()
	}
	return restart
}

func (h *host) stopAgent() (restart func()) {
	restart = h.hold(&h.killed)
	if run := h.running.Load(); run != nil {
		run.SayGoodbye()
		run.stop()
	}
	return restart
}

func (h *host) loseRecords() (restart func()) {
	restart = h.crashAgent()
	h.judge.lostCount(1)
	for _, r := range h.mirrors() {
		r.forgotten.Store(true)
	}
	h.hostMu.Lock()
	defer h.hostMu.Unlock()
	h.records, h.accepted, h.done = nil, nil, map[uint64]bool{}
	return restart
}

func (h *host) powerOff() (restore func()) {
	restore = h.hold(&h.off)
	h.hostMu.Lock()
	h.cutPower()
	h.hostMu.Unlock()
	h.running.Store(nil)
	h.booting.Store(true)
	h.judge.powerCycle(h)
	h.switchStacks(false)
	return restore
}

// powered returns a context that has ended if the host is off, and ends when it goes off.
func (h *host) powered() context.Context {
	h.hostMu.Lock()
	defer h.hostMu.Unlock()
	return h.power
}

func (h *host) lastPeer() *host {
	h.hostMu.Lock()
	defer h.hostMu.Unlock()
	return h.peer
}

func (h *host) setPeer(peer *host) {
	h.hostMu.Lock()
	defer h.hostMu.Unlock()
	h.peer = peer
}

// direct delivers a directive, and springs traps on the phases that are news.
func (h *host) direct(directive *pb.Directive) (*pb.DirectResponse, error) {
	run := h.running.Load()
	if run == nil {
		return nil, errNotRunning
	}
	if directive == nil {
		return run.Direct(run.alive, &pb.DirectRequest{})
	}
	h.hostMu.Lock()
	last := h.accepted
	h.hostMu.Unlock()
	response, err := run.Direct(run.alive, &pb.DirectRequest{Directive: h.bug.rewriteDirective(run, directive)})
	if err != nil {
		return nil, err
	}
	h.hostMu.Lock()
	h.accepted = directive
	h.hostMu.Unlock()
	h.judge.sawAccepted(h, last, directive)
	for _, m := range directive.Migrations {
		if !slices.ContainsFunc(last.GetMigrations(), func(old *pb.Migration) bool { return old.Id == m.Id && old.Phase == m.Phase }) {
			_ = h.trap(point(m.Phase), h.host(m.Source), h.host(m.Target))
		}
	}
	return response, nil
}

func (r *agentRun) publish(report *pb.Report) {
	if r.alive.Err() != nil {
		return
	}
	r.hostMu.Lock()
	for _, order := range report.Progress.GetOrders() {
		r.done[order.Id] = r.done[order.Id] || order.Done
	}
	r.hostMu.Unlock()
	for _, c := range r.controllers {
		r.network.send(link{r.name, c.name}, func() {
			if run := c.running.Load(); run != nil {
				run.Observe(r.bug.rewriteReport(run, proto.CloneOf(report)))
			}
		})
	}
}

func (r *agentRun) dial(ctx context.Context, name, _ string) (net.Conn, error) {
	target, l := r.world.host(name), link{r.name, name}
	for !r.network.open(l) || !r.network.open(link{name, r.name}) {
		if !wait.Sleep(ctx, time.Second) {
			return nil, errNoAnswer
		}
	}
	peer := target.running.Load()
	if peer == nil || r.alive.Err() != nil {
		return nil, errNotRunning
	}
	r.setPeer(target)
	target.setPeer(r.host)
	near, far := r.network.connect(l)
	context.AfterFunc(r.alive, func() { near.Close() })
	context.AfterFunc(peer.alive, func() { far.Close() })
	r.tasks.Go(func() { peer.AcceptStream(peer.alive, r.name, far) })
	return near, nil
}

// disk is an agent's Store.
type disk struct{ *agentRun }

func (d disk) Load() ([]byte, error) {
	d.hostMu.Lock()
	defer d.hostMu.Unlock()
	return d.records, nil
}

func (d disk) Save(records []byte) error {
	d.hostMu.Lock()
	defer d.hostMu.Unlock()
	if d.alive.Err() != nil {
		return errDead
	}
	full := d.diskFull.Load() > 0
	// A write that fails may still have reached the disk.
	if !full || d.diceOf("disk", d.name).chance(0.2) {
		d.records = records
	}
	if full {
		return errors.New("no space left on device")
	}
	return nil
}

func (disk) Problems() []string { return nil }
