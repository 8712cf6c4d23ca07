//go:build faults

package faulttest

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/anishathalye/porcupine"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// The history is of quotas, which are registers by owner. A read lists them all at
// once, so the check also covers the order of writes to different owners.
const owners = 3

type (
	quotas [owners]uint32
	// write is the input of a write; that of a read is nil.
	write struct {
		owner int
		value uint32
	}
)

var quotaModel = porcupine.Model{
	Init: func() any { return quotas{} },
	Step: func(state, input, output any) (bool, any) {
		next := state.(quotas)
		w, writes := input.(write)
		if !writes {
			return output == state, state
		}
		next[w.owner] = w.value
		return true, next
	},
}

// history records what clients asked and were told.
type history struct {
	began  time.Time
	values atomic.Uint32

	mu         sync.Mutex
	operations []porcupine.Operation
	// doubtful holds the writes that may or may not have been made.
	doubtful []porcupine.Operation
	refused  int
}

// use reads and writes through one controller until ctx ends.
func (h *history) use(ctx context.Context, client api) {
	for ; ctx.Err() == nil; time.Sleep(rand.N(60 * time.Millisecond)) {
		if rand.N(2) == 0 {
			h.read(client)
		} else {
			h.write(client)
		}
	}
}

func (h *history) now() int64 { return int64(time.Since(h.began)) }

func (h *history) read(client api) bool {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	called := h.now()
	response, err := client.ListQuotas(ctx, &pb.ListQuotasRequest{})
	if err != nil {
		return false
	}
	var seen quotas
	for _, quota := range response.Quotas {
		seen[quota.Owner[len("owner")]-'0'] = quota.Tasks
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.operations = append(h.operations, porcupine.Operation{Call: called, Output: seen, Return: h.now()})
	return true
}

func (h *history) write(client api) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	w := write{rand.N(owners), h.values.Add(1)}
	operation := porcupine.Operation{Input: w, Call: h.now(), Return: math.MaxInt64}
	_, err := client.PutQuota(ctx, &pb.PutQuotaRequest{Quota: &pb.Quota{Owner: fmt.Sprint("owner", w.owner), Tasks: w.value}})
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case err == nil:
		operation.Return = h.now()
		h.operations = append(h.operations, operation)
	case connect.IsWireError(err) && connect.CodeOf(err) == connect.CodeUnavailable:
		h.refused++ // the API promises that nothing was done, so no read may see it
	default:
		h.doubtful = append(h.doubtful, operation)
	}
}

// check leaves out the doubtful writes that nobody saw. They could all come last, so they prove nothing.
func (h *history) check(t *testing.T) {
	all := slices.Clone(h.operations)
	for _, operation := range h.doubtful {
		w := operation.Input.(write)
		if slices.ContainsFunc(h.operations, func(read porcupine.Operation) bool {
			return read.Input == nil && read.Output.(quotas)[w.owner] == w.value
		}) {
			all = append(all, operation)
		}
	}
	t.Logf("%d calls were answered; %d writes were refused, and %d left in doubt, of which %d were seen",
		len(h.operations), h.refused, len(h.doubtful), len(all)-len(h.operations))
	if len(h.operations) < 500 {
		t.Errorf("the history is too short to show anything")
	}
	if result := porcupine.CheckOperationsTimeout(quotaModel, all, time.Minute); result != porcupine.Ok {
		t.Errorf("the history is not shown to be linearizable: %v", result)
	}

	// The check must be able to fail: let the last read return what the first did.
	isRead := func(operation porcupine.Operation) bool { return operation.Input == nil }
	last := &all[len(h.operations)-1]
	last.Input, last.Output = nil, all[slices.IndexFunc(all, isRead)].Output
	if result := porcupine.CheckOperationsTimeout(quotaModel, all, time.Minute); result != porcupine.Illegal {
		t.Errorf("a stale read that was put in the history passed as %v", result)
	}
}
