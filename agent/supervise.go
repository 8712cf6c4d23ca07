package agent

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
)

// supervise keeps one goroutine on each migration and order that has a record.
func (a *Agent) supervise(ctx context.Context) {
	if !a.quiesce(ctx) {
		return
	}
	type task struct {
		id    uint64
		order bool
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	running, finished := map[task]bool{}, make(chan task)
	start := func(t task, run func(context.Context, uint64)) {
		if running[t] {
			return
		}
		running[t] = true
		tasks.Go(func() {
			run(ctx, t.id)
			select {
			case finished <- t:
			case <-ctx.Done():
			}
		})
	}
	for ctx.Err() == nil {
		r := a.journal.Read()
		for _, id := range slices.Sorted(maps.Keys(r.Migrations)) {
			start(task{id: id}, a.ends.Run)
		}
		for _, id := range slices.Sorted(maps.Keys(r.Orders)) {
			start(task{id: id, order: true}, a.orders.Run)
		}
		select {
		case <-ctx.Done():
		case <-r.Superseded():
		case t := <-finished:
			delete(running, t)
		}
	}
}

// quiesce waits out the toolstack's work for an earlier run. It returns false if ctx ends first.
func (a *Agent) quiesce(ctx context.Context) bool {
	for {
		err := guests.Call(ctx, "waiting for the migrations of the agent's last run to end", a.config.Hypervisor.Quiesce)
		if ctx.Err() != nil {
			return false
		}
		a.problems.Note(trouble.Key{Kind: "quiesce"}, err)
		if err == nil {
			return true
		}
		wait.Sleep(ctx, guests.RetryInterval)
	}
}
