package agent_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/agent"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

const (
	gib = 1 << 30
	web = "00000000-0000-0000-0000-000000000001"
)

// disk is a Store that can fail.
type disk struct {
	mu      sync.Mutex
	records []byte
	broken  bool
}

func (d *disk) Load() ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.records, nil
}

func (d *disk) Save(records []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.broken {
		return errors.New("no space left on device")
	}
	d.records = records
	return nil
}

func (d *disk) Problems() []string { return nil }

func (d *disk) setBroken(broken bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.broken = broken
}

type machine = sim.Host

// toolstack is a simulated host that a test can hang, or get inside a call of.
type toolstack struct {
	*machine
	hung    atomic.Bool
	slow    atomic.Int64 // the time that a listing takes
	creates atomic.Int32
	// aroundGate is given the agent's release gate to call.
	aroundGate  func(release func() error) error
	afterCreate func(ctx context.Context)
	// teardown is how long a Send goes on after its stream has closed.
	teardown time.Duration
	// receive replaces Receive.
	receive func(ctx context.Context, stream io.ReadWriteCloser, release func() error) error
}

func (x *toolstack) Domains(ctx context.Context) ([]xenctl.Domain, error) {
	for x.hung.Load() && ctx.Err() == nil {
		time.Sleep(time.Second)
	}
	time.Sleep(time.Duration(x.slow.Load()))
	return x.machine.Domains(ctx)
}

func (x *toolstack) Create(ctx context.Context, config xenctl.Definition) (xenctl.DomainID, error) {
	x.creates.Add(1)
	id, err := x.machine.Create(ctx, config)
	if x.afterCreate != nil {
		x.afterCreate(ctx)
	}
	return id, err
}

func (x *toolstack) Send(ctx context.Context, id xenctl.DomainID, stream io.ReadWriteCloser) error {
	defer time.Sleep(x.teardown)
	return x.machine.Send(ctx, id, stream)
}

func (x *toolstack) Receive(ctx context.Context, owner xenctl.Owner, stream io.ReadWriteCloser, gate xenctl.Gate) error {
	switch release := gate.Release; {
	case x.receive != nil:
		return x.receive(ctx, stream, release)
	case x.aroundGate != nil:
		gate.Release = func() error { return x.aroundGate(release) }
	}
	return x.machine.Receive(ctx, owner, stream, gate)
}

// node is a host with its agent, and the test as its controller.
type node struct {
	*agent.Agent
	t      *testing.T
	xen    *toolstack
	disk   *disk
	config agent.Config
	stop   func()
	// next is the directive that direct edits and sends.
	next *pb.Directive
}

var missing = map[string][]string{"b": {"/boot/old"}}

// newNode has 8 GiB, and copies 1 GiB a second. A config is "NAME UUID GIB".
func newNode(t *testing.T, name string) *node {
	parse := func(config string) (g sim.Guest, err error) {
		_, err = fmt.Sscan(config, &g.Name, &g.UUID, &g.Memory)
		g.Memory *= gib
		return g, err
	}
	n := &node{
		t: t, disk: new(disk), xen: &toolstack{machine: sim.New(sim.Config{CPU: 1, Memory: 8 * gib, Bandwidth: gib, Parse: parse, MissingFiles: missing[name]})},
		next: &pb.Directive{ClusterId: "c", Host: name, Term: 1},
	}
	n.config = agent.Config{Host: name, ClusterID: "c", Store: n.disk, Hypervisor: n.xen, SamplePeriod: 250 * time.Millisecond, NewHost: true}
	return n
}

func (n *node) start() *node {
	n.t.Helper()
	started, err := agent.New(n.config)
	if err != nil {
		n.t.Fatal(err)
	}
	n.config.NewHost = false
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = started.Run(ctx) })
	n.Agent, n.stop = started, func() { cancel(); running.Wait() }
	n.t.Cleanup(n.stop)
	wait(time.Second)
	return n
}

// crash stops the agent with no chance to write.
func (n *node) crash() {
	n.disk.setBroken(true)
	n.stop()
	n.disk.setBroken(false)
}

func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (n *node) send(edit func(*pb.Directive)) error {
	n.next.Incarnation = n.Report().Incarnation
	n.next.Revision++
	n.next.Digest++
	if edit != nil {
		edit(n.next)
	}
	_, err := n.Direct(context.Background(), &pb.DirectRequest{Directive: n.next})
	return err
}

// direct sends the next directive, and gives the agent a moment.
func (n *node) direct(edit func(*pb.Directive)) {
	n.t.Helper()
	if err := n.send(edit); err != nil {
		n.t.Fatal(err)
	}
	wait(500 * time.Millisecond)
}

func (n *node) boot(g sim.Guest) xenctl.DomainID {
	n.t.Helper()
	id, err := n.xen.Start(g)
	if err != nil {
		n.t.Fatal(err)
	}
	return id
}

// wantGuests compares the host with a list like "web:running db:paused".
func (n *node) wantGuests(want string) {
	n.t.Helper()
	var got []string
	for _, g := range n.xen.Guests() {
		got = append(got, g.Name+":"+[]string{"running", "paused", "suspended", "dying"}[g.State])
	}
	if strings.Join(got, " ") != want {
		n.t.Fatalf("%s has %q, want %q", n.config.Host, got, want)
	}
}

func (n *node) wantProblem(part string) {
	n.t.Helper()
	if got := strings.Join(n.Report().Problems, "\n"); !strings.Contains(got, part) || part == "" && got != "" {
		n.t.Fatalf("the problems are %q, want %q", got, part)
	}
}

// pair is a source that runs web, of 4 GiB, a target, and one migration between them.
type pair struct {
	source, target *node
	guest          xenctl.DomainID
	move           *pb.Migration
}

func newPair(t *testing.T) *pair {
	p := &pair{source: newNode(t, "a"), target: newNode(t, "b")}
	p.source.config.DialStream = func(context.Context, string, string) (net.Conn, error) { return p.dial("a"), nil }
	p.guest = p.source.boot(sim.Guest{Name: "web", UUID: web, Memory: 4 * gib, Workload: sim.Steady(0.5)})
	p.move = &pb.Migration{Id: 7, VmUuid: web, VmName: "web", Source: "a", Target: "b", Footprint: 4 * gib, Bridges: []string{"xenbr0"}}
	p.source.start().direct(nil)
	p.target.start().direct(nil)
	return p
}

func (p *pair) dial(as string) net.Conn {
	near, far := net.Pipe()
	go p.target.AcceptStream(context.Background(), as, far)
	return near
}

// enter tells some ends of a phase, or both if none is named.
func (p *pair) enter(phase pb.Phase, ends ...*node) {
	p.source.t.Helper()
	p.move.Phase = phase
	if phase == pb.Phase_PHASE_COPYING {
		p.move.TargetAddress = "b:1"
	}
	if ends == nil {
		ends = []*node{p.target, p.source}
	}
	for _, n := range ends {
		n.direct(func(d *pb.Directive) { d.Migrations = []*pb.Migration{p.move} })
	}
}

func (p *pair) begin() {
	p.source.t.Helper()
	p.enter(pb.Phase_PHASE_PREPARING)
	p.target.wantEnd("ready", "")
	p.enter(pb.Phase_PHASE_COPYING)
}

// wantEnd compares the last migration's status with words like "closed COPY_LIVE ran", and a part of its error.
func (n *node) wantEnd(want, failure string) *pb.MigrationStatus {
	n.t.Helper()
	statuses := n.Report().Progress.Migrations
	status, got := statuses[len(statuses)-1], ""
	if status.Ready {
		got = "ready"
	}
	if status.Closed {
		got += "closed " + status.Copy.String()
	}
	if status.MayHaveRun {
		got += " ran"
	}
	if got != want || !strings.Contains(status.Error, failure) || failure == "" && status.Error != "" {
		n.t.Fatalf("%s says %q with error %q, want %q with %q", n.config.Host, got, status.Error, want, failure)
	}
	return status
}

// scenario runs a subtest in a bubble.
func scenario(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}
