//go:build faults

package faulttest

import (
	"context"
	"fmt"
	"net"
	"net/rpc"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

const (
	guests  = 6
	hostCPU = 2

	agentGossipPort = config.AgentPort + 1
	reportInterval  = 500 * time.Millisecond
	samplePeriod    = 25 * time.Millisecond
	// patience is how long a client waits for an answer, and settleLimit for a state.
	patience    = 2 * time.Second
	settleLimit = time.Minute
)

type api = vcschedv1connect.ClusterServiceClient

// cluster is three controllers, with their default timing, and three hosts.
type cluster struct {
	t           *testing.T
	controllers []*machine
	// clients each talk to one controller, and no fault comes between them.
	clients []api
	hosts   []*host
	trap    atomic.Pointer[trap]
}

type host struct {
	*machine
	xen *sim.Host
}

// trap springs once, on the host whose migration next reaches a step.
type trap struct {
	step   sim.Step
	spring func(*machine)
}

func guestName(i int) string { return fmt.Sprint("vm", i) }

func startCluster(t *testing.T, settings *pb.Settings) *cluster {
	c, root := &cluster{t: t}, t.TempDir()
	makeBridge(t)
	founding, err := membership.NewFounding(nil, 3)
	must(t, err)
	dirs := map[*membership.Enrolment]string{}
	enrol := func(role identity.Role, m *machine, port int) *membership.Enrolment {
		enrolments, err := founding.Enrol(role, net.JoinHostPort(m.ip, strconv.Itoa(port)), m.name)
		must(t, err)
		dirs[enrolments[0]] = (&config.Config{DataDir: m.dir}).Dir(role)
		return enrolments[0]
	}
	var enrolled []*membership.Enrolment
	for i := 1; i <= 3; i++ {
		m := newMachine(t, root, fmt.Sprint("c", i), 10+i)
		m.argv = []string{os.Getenv(binaryVariable), "controller", "--config", os.DevNull, "--data-dir", m.dir}
		c.controllers, enrolled = append(c.controllers, m), append(enrolled, enrol(identity.Controller, m, config.ControllerPort))
		c.clients = append(c.clients, newClient(t, founding, m))

		h := c.newHost(newMachine(t, root, fmt.Sprint("h", i), 20+i))
		h.argv = []string{os.Args[0], dirs[enrol(identity.Agent, h.machine, config.AgentPort)], h.dir + ".xen"}
		c.hosts = append(c.hosts, h)
	}
	for i := range guests {
		_, err := c.hosts[i%len(c.hosts)].xen.Start(sim.Guest{Name: guestName(i), VCPUs: hostCPU, Workload: sim.Steady(0.05)})
		must(t, err)
	}

	settings.Budget, settings.IdleTimeout = proto.Int64(-1), durationpb.New(2*time.Second)
	storage, err := consensus.CreateStorage((&config.Config{DataDir: c.controllers[0].dir}).RaftDir())
	must(t, err)
	must(t, founding.Commit(storage, enrolled[0], settings))
	must(t, storage.Close())
	for _, m := range c.controllers[1:] {
		must(t, consensus.MakeEmpty((&config.Config{DataDir: m.dir}).RaftDir()))
	}
	for enrolment, dir := range dirs {
		must(t, os.MkdirAll(dir, 0o700))
		must(t, enrolment.Save(dir))
	}
	for _, m := range c.machines() {
		m.start()
	}
	c.await("the cluster to form", func() bool {
		overview := c.overview(c.clients[0])
		return overview.GetVms() == guests && overview.StaleHosts == 0
	})
	return c
}

func newClient(t *testing.T, founding *membership.Founding, controller *machine) api {
	people, err := founding.Enrol(identity.Administrator, "", "user-of-"+controller.name)
	must(t, err)
	endpoint := mtls.NewEndpoint(people[0].Credentials())
	t.Cleanup(endpoint.Close)
	address := net.JoinHostPort(controller.ip, strconv.Itoa(config.ControllerPort))
	client := endpoint.Client(identity.Identity{Name: controller.name, Role: identity.Controller}, func() []string { return []string{address} })
	return vcschedv1connect.NewClusterServiceClient(client, mtls.BaseURL)
}

func (c *cluster) newHost(m *machine) *host {
	h := &host{m, sim.New(sim.Config{CPU: hostCPU, Bandwidth: 4 << 30})}
	server := rpc.NewServer()
	must(c.t, server.Register(&Xen{host: h.xen, onStep: func(step sim.Step) {
		c.checkCopies()
		if trap := c.trap.Load(); trap != nil && trap.step == step && c.trap.CompareAndSwap(trap, nil) {
			trap.spring(m)
		}
	}}))
	listener, err := net.Listen("unix", m.dir+".xen")
	must(c.t, err)
	c.t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go server.ServeConn(conn)
		}
	}()
	return h
}

func (c *cluster) machines() []*machine {
	all := slices.Clone(c.controllers)
	for _, h := range c.hosts {
		all = append(all, h.machine)
	}
	return all
}

// checkCopies fails the test if a guest runs twice. The hosts cannot be read at one
// instant, so it counts only the copies that run in two readings.
func (c *cluster) checkCopies() {
	type place struct {
		host *host
		id   xenctl.DomainID
	}
	ranBefore, running := map[place]bool{}, map[string]int{}
	for range 2 {
		for _, h := range c.hosts {
			for _, guest := range h.xen.Guests() {
				if at := (place{h, guest.ID}); guest.State == xenctl.Running && ranBefore[at] {
					running[guest.Name]++
				} else {
					ranBefore[at] = guest.State == xenctl.Running
				}
			}
		}
	}
	for name, copies := range running {
		if copies > 1 {
			c.t.Errorf("%d copies of %s run", copies, name)
		}
	}
}

// inOrder reports whether each guest runs, and has no other copy.
func (c *cluster) inOrder() bool {
	names := map[string]bool{}
	for _, h := range c.hosts {
		for _, guest := range h.xen.Guests() {
			if guest.State != xenctl.Running || names[guest.Name] {
				return false
			}
			names[guest.Name] = true
		}
	}
	return len(names) == guests
}

func (c *cluster) await(what string, done func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(settleLimit); !done(); time.Sleep(25 * time.Millisecond) {
		if c.checkCopies(); time.Now().After(deadline) {
			c.t.Fatalf("waited %v for %s; the overview is %v", settleLimit, what, c.overview(c.clients[0]))
		}
	}
}

// overview returns nil if there is no answer.
func (c *cluster) overview(client api) *pb.Overview {
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	response, _ := client.GetOverview(ctx, &pb.GetOverviewRequest{})
	return response.GetOverview()
}

func (c *cluster) awaitLeader() (leader *machine, term uint64) {
	c.t.Helper()
	c.await("a leader", func() bool {
		overview := c.overview(c.clients[0])
		if i := slices.IndexFunc(c.controllers, func(m *machine) bool { return m.name == overview.GetLeader() }); i >= 0 {
			leader, term = c.controllers[i], overview.Term
		}
		return leader != nil
	})
	return leader, term
}
