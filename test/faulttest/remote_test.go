//go:build faults

package faulttest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/rpc"
	"os"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// This file puts a simulated host in another process than its agent, as Xen is.

// Call is a call of a Hypervisor's method, and Result what it returns.
type (
	Call struct {
		Method string
		ID     xenctl.DomainID
		Params xenctl.Params
		// Socket is where the agent takes a migration's stream, and then the question at its gate.
		Socket string
	}
	Result struct {
		Host    xenctl.Host
		Domains []xenctl.Domain
		VCPUs   []xenctl.VCPU
		Params  xenctl.Params
		Config  xenctl.Config
	}
)

// Xen serves a simulated host.
type Xen struct {
	host   *sim.Host
	onStep func(sim.Step)
	// migrating is held for reading by each Send and Receive.
	migrating sync.RWMutex
}

// Do is the one method of the service.
func (x *Xen) Do(call Call, result *Result) (err error) {
	ctx, h := context.Background(), x.host
	switch call.Method {
	case "Host":
		result.Host, err = h.Host(ctx)
	case "Domains":
		result.Domains, err = h.Domains(ctx)
	case "VCPUs":
		result.VCPUs, err = h.VCPUs(ctx, call.ID)
	case "Params":
		result.Params, err = h.Params(ctx, call.ID)
	case "Config":
		result.Config, err = h.Config(ctx, call.ID)
	case "SetParams":
		err = h.SetParams(ctx, call.ID, call.Params)
	case "Unpause":
		err = h.Unpause(ctx, call.ID)
	case "Destroy":
		err = h.Destroy(ctx, call.ID)
	case "Resume":
		err = h.Resume(ctx, call.ID)
	case "Quiesce":
		x.migrating.Lock()
		defer x.migrating.Unlock()
	default:
		err = x.migrate(call)
	}
	return err
}

func (x *Xen) migrate(call Call) error {
	x.migrating.RLock()
	defer x.migrating.RUnlock()
	stream, err := net.Dial("unix", call.Socket)
	if err != nil {
		return err
	}
	ctx := sim.WithStepHook(context.Background(), func(step sim.Step) error {
		x.onStep(step)
		return nil
	})
	if call.Method == "Send" {
		return x.host.Send(ctx, call.ID, stream)
	}
	return x.host.Receive(ctx, xenctl.XL, stream, xenctl.Gate{Release: func() error {
		gate, err := net.Dial("unix", call.Socket)
		if err == nil {
			defer gate.Close()
			_, err = gate.Read(make([]byte, 1))
		}
		return err
	}})
}

// remoteHost is the agent's side. The tests give no orders, so it starts and stops no guest.
type remoteHost struct {
	xenctl.Hypervisor
	client  *rpc.Client
	socket  string
	streams atomic.Int64
}

func dialHost(socket string) (*remoteHost, error) {
	client, err := rpc.Dial("unix", socket)
	return &remoteHost{client: client, socket: socket}, err
}

func (r *remoteHost) do(call Call) (result Result, err error) {
	err = r.client.Call("Xen.Do", call, &result)
	if err != nil && strings.Contains(err.Error(), xenctl.ErrNoDomain.Error()) {
		err = xenctl.ErrNoDomain
	}
	return result, err
}

func (r *remoteHost) act(method string, id xenctl.DomainID) error {
	_, err := r.do(Call{Method: method, ID: id})
	return err
}

func (r *remoteHost) Host(context.Context) (xenctl.Host, error) {
	result, err := r.do(Call{Method: "Host"})
	return result.Host, err
}

func (r *remoteHost) Domains(context.Context) ([]xenctl.Domain, error) {
	result, err := r.do(Call{Method: "Domains"})
	return result.Domains, err
}

func (r *remoteHost) VCPUs(_ context.Context, id xenctl.DomainID) ([]xenctl.VCPU, error) {
	result, err := r.do(Call{Method: "VCPUs", ID: id})
	return result.VCPUs, err
}

func (r *remoteHost) Params(_ context.Context, id xenctl.DomainID) (xenctl.Params, error) {
	result, err := r.do(Call{Method: "Params", ID: id})
	return result.Params, err
}

func (r *remoteHost) Config(_ context.Context, id xenctl.DomainID) (xenctl.Config, error) {
	result, err := r.do(Call{Method: "Config", ID: id})
	return result.Config, err
}

func (r *remoteHost) SetParams(_ context.Context, id xenctl.DomainID, params xenctl.Params) error {
	_, err := r.do(Call{Method: "SetParams", ID: id, Params: params})
	return err
}

func (r *remoteHost) GuestMemory(context.Context, xenctl.DomainID) (xenctl.GuestMemory, error) {
	return xenctl.GuestMemory{}, nil
}

func (r *remoteHost) Unpause(_ context.Context, id xenctl.DomainID) error {
	return r.act("Unpause", id)
}
func (r *remoteHost) Destroy(_ context.Context, id xenctl.DomainID) error {
	return r.act("Destroy", id)
}
func (r *remoteHost) Resume(_ context.Context, id xenctl.DomainID) error { return r.act("Resume", id) }
func (r *remoteHost) Tidy(context.Context, string) error                 { return nil }
func (r *remoteHost) Quiesce(context.Context) error                      { return r.act("Quiesce", 0) }

func (r *remoteHost) Send(ctx context.Context, id xenctl.DomainID, stream io.ReadWriteCloser) error {
	return r.migrate(ctx, Call{Method: "Send", ID: id}, stream, func() error { return errors.ErrUnsupported })
}

func (r *remoteHost) Receive(ctx context.Context, _ xenctl.Owner, stream io.ReadWriteCloser, gate xenctl.Gate) error {
	return r.migrate(ctx, Call{Method: "Receive"}, stream, gate.Release)
}

func (r *remoteHost) migrate(ctx context.Context, call Call, stream io.ReadWriteCloser, release func() error) error {
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { stream.Close() })()
	call.Socket = fmt.Sprintf("%s.%d.%d", r.socket, os.Getpid(), r.streams.Add(1))
	listener, err := net.Listen("unix", call.Socket)
	if err != nil {
		return err
	}
	var carrying sync.WaitGroup
	defer carrying.Wait()
	defer listener.Close()
	carrying.Go(func() {
		xl, err := listener.Accept()
		if err != nil {
			return
		}
		carry := func(to io.WriteCloser, from io.Reader) {
			_, _ = io.Copy(to, from)
			to.Close()
		}
		carrying.Go(func() { carry(xl, stream) })
		carrying.Go(func() { carry(stream, xl) })
		if gate, err := listener.Accept(); err == nil {
			defer gate.Close()
			if release() == nil {
				_, _ = gate.Write([]byte{1})
			}
		}
	})
	_, err = r.do(call)
	return err
}
