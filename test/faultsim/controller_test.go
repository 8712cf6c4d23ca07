package faultsim

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

var errNotRunning = errors.New("connection refused")

// controllerNode is a machine that runs a controller, and keeps its log through crashes.
type controllerNode struct {
	*world
	name    string
	storage *consensus.Storage
	running atomic.Pointer[controllerRun]
}

type controllerRun struct {
	*controller.Controller
	ctx       context.Context
	kill      context.CancelFunc
	gone      chan struct{}
	log       *consensus.Log
	transport *raftTransport
}

func newControllerNode(w *world, name string) *controllerNode {
	return &controllerNode{world: w, name: name, storage: consensus.MemoryStorage()}
}

func (w *world) controller(name string) *controllerNode { return w.controllers[name[1]-'1'] }

// leader returns a controller that believes it leads, or nils.
func (w *world) leader() (*controllerNode, *controllerRun) {
	for _, c := range w.controllers {
		if run := c.running.Load(); run != nil && run.log.IsLeader() {
			return c, run
		}
	}
	return nil, nil
}

func (c *controllerNode) start() {
	run := &controllerRun{gone: make(chan struct{})}
	run.ctx, run.kill = context.WithCancel(c.ctx)
	run.transport = &raftTransport{ctx: run.ctx, node: c, inbox: make(chan raft.RPC)}
	logger := c.logger.With("node", c.name)
	var err error
	run.log, err = consensus.Open(consensus.Config{
		Name: c.name, Storage: c.storage, Transport: run.transport, ElectionTimeout: electionTimeout, SnapshotEvery: 32,
	})
	if err == nil {
		err = run.log.Bootstrap([]consensus.Member{{Name: "c1", Address: "c1"}, {Name: "c2", Address: "c2"}, {Name: "c3", Address: "c3"}})
	}
	if err != nil {
		panic(err)
	}
	run.Controller = controller.New(controller.Config{
		Log: run.log, ClusterID: clusterID, Settings: proto.CloneOf(c.settings), Logger: logger, BMCs: bmcsOf{c.bmcs, c.name},
		Dial: func(host, _ string) vcschedv1connect.AgentServiceClient { return agentClient{c, run, c.host(host)} },
		Knock: func(ctx context.Context, host string) bool {
			on, _ := call(ctx, c.network, link{c.name, host}, func() (bool, error) { return c.host(host).powered().Err() == nil, nil })
			return on
		},
		Fence: func(ctx context.Context, host string) error { return c.fence(ctx, c.host(host)) },
	})
	c.running.Store(run)
	c.tasks.Go(func() {
		defer close(run.gone)
		context.AfterFunc(run.ctx, func() { _ = run.log.Close() })
		if err := run.Run(run.ctx); err != nil && run.ctx.Err() == nil {
			c.judge.broken(orderReturns, "%s stopped: %v", c.name, err)
		}
		_ = run.log.Close()
	})
	c.tasks.Go(func() {
		for run.ctx.Err() == nil {
			changed := run.log.Changed()
			c.tellLog(run.log.State())
			select {
			case <-changed:
			case <-run.ctx.Done():
			}
		}
	})
}

// crash returns the function that starts the controller again.
func (c *controllerNode) crash() (restart func()) {
	run := c.running.Swap(nil)
	if run == nil {
		return func() {}
	}
	run.kill()
	return func() {
		<-run.gone
		c.start()
	}
}

// fence is the operator's fence command, which can fail, or work and seem to fail.
func (c *controllerNode) fence(ctx context.Context, h *host) error {
	w := c.world
	d := w.diceOf("fence", h.name)
	if !wait.Sleep(ctx, d.upTo(3*time.Second)) || w.happens(d, 0.2) {
		return errors.New("the power switch did not answer")
	}
	w.judge.sawFence(ctx, c.name, h)
	w.tell("%s is fenced", h.name)
	w.count("hosts fenced")
	restore := h.powerOff()
	w.tasks.Go(func() {
		wait.Sleep(w.ctx, 10*time.Second+d.upTo(time.Minute))
		restore()
	})
	if w.happens(d, 0.1) {
		return errors.New("the power switch's answer was lost")
	}
	return nil
}

type agentClient struct {
	node *controllerNode
	run  *controllerRun
	host *host
}

func (c agentClient) Direct(ctx context.Context, request *pb.DirectRequest) (*pb.DirectResponse, error) {
	if c.run.ctx.Err() != nil {
		return nil, errNotRunning
	}
	directive := proto.CloneOf(request.Directive)
	return call(ctx, c.node.network, link{c.node.name, c.host.name}, func() (*pb.DirectResponse, error) {
		return c.host.direct(directive)
	})
}
