package devcluster

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/wire/gossip"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

type runner interface {
	Run(context.Context) error
	Address() string
	Gossip() *gossip.Node
}

// process is a node that can be stopped, and started again on the same ports.
type process[N runner] struct {
	config node.Config
	build  func(node.Config) (N, error)

	switching sync.Mutex
	running   atomic.Pointer[life[N]]
}

// life is one run of a node.
type life[N runner] struct {
	node  N
	ctx   context.Context
	end   context.CancelFunc
	ended chan struct{}
}

func (p *process[N]) name() string { return p.config.Enrolment.Credentials().Name }

// alive returns nil while the node is stopped.
func (p *process[N]) alive() *life[N] {
	if life := p.running.Load(); life != nil && life.ctx.Err() == nil {
		return life
	}
	return nil
}

// node returns the zero N while the node is stopped.
func (p *process[N]) node() (none N) {
	if life := p.alive(); life != nil {
		return life.node
	}
	return none
}

func (p *process[N]) startKnowing(trust *pb.HostTrust) error {
	if _, err := p.config.Enrolment.Learn(trust); err != nil {
		return err
	}
	return p.start()
}

func (p *process[N]) start() error {
	p.switching.Lock()
	defer p.switching.Unlock()
	if p.alive() != nil {
		return nil
	}
	built, err := p.build(p.config)
	if err != nil {
		return err
	}
	p.config.Address, p.config.GossipPort = built.Address(), int(netip.MustParseAddrPort(built.Gossip().Address()).Port())
	run := &life[N]{node: built, ended: make(chan struct{})}
	run.ctx, run.end = context.WithCancel(context.Background())
	p.running.Store(run)
	go func() {
		defer close(run.ended)
		defer run.end()
		if err := built.Run(run.ctx); err != nil {
			p.config.Logger.Error("stopped", "error", err)
		}
	}()
	return nil
}

func (p *process[N]) stop() {
	p.switching.Lock()
	defer p.switching.Unlock()
	if run := p.running.Swap(nil); run != nil {
		run.end()
		<-run.ended
	}
}
