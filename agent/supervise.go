package agent

import (
	"context"
	"sync"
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
	start := func(t task, run func()) {
		running[t] = true
		tasks.Go(func() {
			run()
			select {
			case finished <- t:
			case <-ctx.Done():
			}
		})
	}
	for ctx.Err() == nil {
		r := a.journal.read()
		for id, record := range r.Migrations {
			if t := (task{id: id}); !running[t] {
				e := a.newEnd(id, record)
				a.ends.Store(id, e)
				start(t, func() {
					defer a.ends.Delete(id)
					e.run(ctx)
				})
			}
		}
		for id := range r.Orders {
			if t := (task{id: id, order: true}); !running[t] {
				start(t, func() { a.runOrder(ctx, id) })
			}
		}
		select {
		case <-ctx.Done():
		case <-r.superseded:
		case t := <-finished:
			delete(running, t)
		}
	}
}

// quiesce waits out the toolstack's work for an earlier run. It returns false if ctx ends first.
func (a *Agent) quiesce(ctx context.Context) bool {
	for {
		err := a.call(ctx, "waiting for the migrations of the agent's last run to end", a.config.Hypervisor.Quiesce)
		if ctx.Err() != nil {
			return false
		}
		if a.problems.set("quiesce", err); err == nil {
			return true
		}
		pause(ctx, retryInterval, nil)
	}
}

// end returns nil if nothing works on that migration.
func (a *Agent) end(id uint64) *end {
	found, _ := a.ends.Load(id)
	e, _ := found.(*end)
	return e
}
