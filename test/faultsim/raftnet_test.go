package faultsim

import (
	"bytes"
	"context"
	"io"

	"github.com/hashicorp/raft"
)

// raftTransport carries one run of a controller's Raft messages over the network.
type raftTransport struct {
	ctx   context.Context
	node  *controllerNode
	inbox chan raft.RPC
}

var (
	_ raft.Transport   = (*raftTransport)(nil)
	_ raft.WithPreVote = (*raftTransport)(nil)
)

func exchange[Request, Response any](t *raftTransport, to raft.ServerID, request *Request, response *Response, data []byte) error {
	if t.ctx.Err() != nil {
		return raft.ErrTransportShutdown
	}
	sent := *request // Raft uses its own again
	got, err := call(t.ctx, t.node.network, link{t.node.name, string(to)}, func() (*Response, error) {
		peer := t.node.controller(string(to)).running.Load()
		if peer == nil {
			return nil, errNotRunning
		}
		answers := make(chan raft.RPCResponse, 1)
		select {
		case peer.transport.inbox <- raft.RPC{Command: &sent, Reader: bytes.NewReader(data), RespChan: answers}:
		case <-peer.ctx.Done():
		}
		select {
		case answer := <-answers:
			got, _ := answer.Response.(*Response)
			return got, answer.Error
		case <-peer.ctx.Done():
			return nil, errNotRunning
		}
	})
	if err == nil {
		*response = *got
	}
	return err
}

func (t *raftTransport) Consumer() <-chan raft.RPC          { return t.inbox }
func (t *raftTransport) LocalAddr() raft.ServerAddress      { return raft.ServerAddress(t.node.name) }
func (t *raftTransport) SetHeartbeatHandler(func(raft.RPC)) {}

func (t *raftTransport) EncodePeer(_ raft.ServerID, address raft.ServerAddress) []byte {
	return []byte(address)
}

func (t *raftTransport) DecodePeer(text []byte) raft.ServerAddress { return raft.ServerAddress(text) }

func (t *raftTransport) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	return nil, raft.ErrPipelineReplicationNotSupported
}

func (t *raftTransport) AppendEntries(id raft.ServerID, _ raft.ServerAddress, in *raft.AppendEntriesRequest, out *raft.AppendEntriesResponse) error {
	return exchange(t, id, in, out, nil)
}

func (t *raftTransport) RequestVote(id raft.ServerID, _ raft.ServerAddress, in *raft.RequestVoteRequest, out *raft.RequestVoteResponse) error {
	return exchange(t, id, in, out, nil)
}

func (t *raftTransport) RequestPreVote(id raft.ServerID, _ raft.ServerAddress, in *raft.RequestPreVoteRequest, out *raft.RequestPreVoteResponse) error {
	return exchange(t, id, in, out, nil)
}

func (t *raftTransport) TimeoutNow(id raft.ServerID, _ raft.ServerAddress, in *raft.TimeoutNowRequest, out *raft.TimeoutNowResponse) error {
	return exchange(t, id, in, out, nil)
}

func (t *raftTransport) InstallSnapshot(id raft.ServerID, _ raft.ServerAddress, in *raft.InstallSnapshotRequest, out *raft.InstallSnapshotResponse, data io.Reader) error {
	snapshot, err := io.ReadAll(data)
	if err != nil {
		return err
	}
	return exchange(t, id, in, out, snapshot)
}
