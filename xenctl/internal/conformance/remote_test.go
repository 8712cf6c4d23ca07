//go:build xen

package conformance_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/vcsched/vcsched/xenctl"
)

// libvirt moves no guest to the host that it is on, so the suite reaches a second dom0 through this file.

// request opens each connection. That of Receive is followed by a second connection, which is the stream.
type request struct {
	Method string
	ID     xenctl.DomainID
}

type response struct {
	Result json.RawMessage
	Error  string
	// Release asks the caller of Receive for its verdict.
	Release bool
}

func TestServe(t *testing.T) {
	host, ctx := open(t, ""), t.Context()
	listener, err := net.Listen("tcp", *peer)
	if err != nil {
		t.Fatal(err)
	}
	for {
		conn, err := listener.Accept()
		if err != nil {
			t.Fatal(err)
		}
		in, out := json.NewDecoder(conn), json.NewEncoder(conn)
		var asked request
		var stream net.Conn
		if err = in.Decode(&asked); err == nil && asked.Method == "Receive" {
			stream, err = listener.Accept()
		}
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			defer conn.Close()
			var result any
			var err error
			switch asked.Method {
			case "Domains":
				result, err = host.Domains(ctx)
			case "VCPUs":
				result, err = host.VCPUs(ctx, asked.ID)
			case "Params":
				result, err = host.Params(ctx, asked.ID)
			case "Config":
				result, err = host.Config(ctx, asked.ID)
			case "MemoryTarget":
				result, err = host.(xenctl.Resizer).MemoryTarget(ctx, asked.ID)
			case "Boot":
				result, err = host.(xenctl.Booter).Boot(ctx)
			case "Destroy":
				err = host.Destroy(ctx, asked.ID)
			case "Receive":
				err = host.Receive(ctx, xenctl.Libvirt, stream, xenctl.Gate{Release: func() error {
					var agreed bool
					if err := errors.Join(out.Encode(response{Release: true}), in.Decode(&agreed)); err != nil || agreed {
						return err
					}
					return errors.New("not released")
				}})
			}
			var answer response
			if answer.Result, _ = json.Marshal(result); err != nil {
				answer.Error = err.Error()
			}
			_ = out.Encode(answer)
		}()
	}
}

// remote has only the methods that the suite calls on a target.
type remote struct {
	xenctl.Hypervisor
	xenctl.Booter
	xenctl.Resizer
}

func ask[T any](method string, id xenctl.DomainID) (T, error) {
	return converse[T](request{method, id}, nil, nil)
}

func converse[T any](asked request, begin, release func() error) (result T, _ error) {
	conn, err := net.Dial("tcp", *peer)
	if err != nil {
		return result, err
	}
	defer conn.Close()
	in, out := json.NewDecoder(conn), json.NewEncoder(conn)
	if err = out.Encode(asked); err == nil && begin != nil {
		err = begin()
	}
	var refusal error
	for err == nil {
		var answer response
		switch err = in.Decode(&answer); {
		case err != nil:
		case answer.Release:
			refusal = release()
			err = out.Encode(refusal == nil)
		case answer.Error != "":
			return result, errors.Join(refusal, fmt.Errorf("on the target: %s", answer.Error))
		default:
			return result, json.Unmarshal(answer.Result, &result)
		}
	}
	return result, err
}

func (remote) Domains(context.Context) ([]xenctl.Domain, error) {
	return ask[[]xenctl.Domain]("Domains", 0)
}

func (remote) VCPUs(_ context.Context, id xenctl.DomainID) ([]xenctl.VCPU, error) {
	return ask[[]xenctl.VCPU]("VCPUs", id)
}

func (remote) Params(_ context.Context, id xenctl.DomainID) (xenctl.Params, error) {
	return ask[xenctl.Params]("Params", id)
}

func (remote) Config(_ context.Context, id xenctl.DomainID) (xenctl.Config, error) {
	return ask[xenctl.Config]("Config", id)
}

func (remote) MemoryTarget(_ context.Context, id xenctl.DomainID) (xenctl.Bytes, error) {
	return ask[xenctl.Bytes]("MemoryTarget", id)
}

func (remote) Boot(context.Context) (xenctl.Boot, error) { return ask[xenctl.Boot]("Boot", 0) }

func (remote) Destroy(_ context.Context, id xenctl.DomainID) error {
	_, err := ask[any]("Destroy", id)
	return err
}

func (remote) Receive(_ context.Context, _ xenctl.Owner, stream io.ReadWriteCloser, gate xenctl.Gate) error {
	_, err := converse[any](request{Method: "Receive"}, func() error {
		far, err := net.Dial("tcp", *peer)
		carry := func(to io.WriteCloser, from io.Reader) {
			_, _ = io.Copy(to, from)
			to.Close()
		}
		if err == nil {
			go carry(far, stream)
			go carry(stream, far)
		}
		return err
	}, gate.Release)
	return err
}
