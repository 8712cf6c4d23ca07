package faultsim

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// ledger is the part of the judge that follows the log, the directives and the streams.
type ledger struct {
	state *pb.State
	// fewestTasks is the least that the operator has asked of each job.
	fewestTasks map[string]uint32
	// tasks holds each task's record, as the log first had it.
	tasks map[string]*pb.VMRecord
	// started holds the tasks whose start has ended, and undone those that went because their scaling failed.
	started, undone map[string]bool
	// awaited holds the VMs that the log has undertaken to restart.
	awaited map[string]bool
	sent    []transfer
}

type transfer struct {
	at    time.Time
	bytes int64
}

func newLedger() ledger {
	return ledger{
		state: new(pb.State), fewestTasks: map[string]uint32{}, tasks: map[string]*pb.VMRecord{},
		started: map[string]bool{}, undone: map[string]bool{}, awaited: map[string]bool{},
	}
}

func (j *judge) newest() *pb.State {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.state
}

func (j *judge) mayStop(job string, tasks uint32) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if fewest, asked := j.fewestTasks[job]; !asked || tasks < fewest {
		j.fewestTasks[job] = tasks
	}
}

// meantToStop reports whether a guest is a task that was told to go, or whose job or scaling could not start whole.
func (j *judge) meantToStop(uuid string) bool {
	task := j.tasks[uuid]
	fewest, asked := j.fewestTasks[task.GetJob()]
	return asked && task.Task >= fewest || j.undone[uuid]
}

// sawState takes each state that any controller applies.
func (j *judge) sawState(state *pb.State) {
	j.mu.Lock()
	defer j.mu.Unlock()
	old := j.state
	if state.Revision == old.Revision && !proto.Equal(state, old) && state.Revision > 0 {
		j.breach(decisionKept, "two controllers differ at revision %d", state.Revision)
	}
	if state.Revision <= old.Revision {
		return
	}
	j.state = state
	j.checkRules(old, state)
	scaleFailed := map[string]bool{}
	for _, event := range state.Events {
		if event.Id > old.LastId {
			scaleFailed[event.Subject] = scaleFailed[event.Subject] || event.Kind == "job.scale_failed"
			j.w.tell("LOG %s %s: %s", event.Kind, event.Subject, event.Message)
			j.w.count("events: " + event.Kind)
		}
	}
	for _, job := range state.Jobs {
		if job.Failing {
			j.fewestTasks[job.Name] = 0
		}
	}
	for uuid, record := range state.Vms {
		if record.Job != "" && j.tasks[uuid] == nil {
			j.tasks[uuid] = record
		}
		if record.Stage == pb.Stage_STAGE_UNSPECIFIED {
			j.started[uuid] = true
		} else if record.Stage == pb.Stage_STAGE_STOPPING && scaleFailed[record.Job] && !j.started[uuid] {
			j.undone[uuid] = true
		}
		if record.Stage == pb.Stage_STAGE_LOST && old.Vms[uuid].GetStage() != pb.Stage_STAGE_LOST {
			j.awaited[uuid] = true
		}
	}
	for key, m := range sorted(state.Migrations) {
		if m.Phase != old.Migrations[key].GetPhase() {
			j.w.tell("LOG migration %d of %s from %s to %s: %v %s", m.Id, m.VmName, m.Source, m.Target, m.Phase, m.Error)
			j.w.count("migrations: " + m.Phase.String())
			if m.Phase == pb.Phase_PHASE_PREPARING {
				j.checkPromises(j.w.host(m.Target))
			}
		}
	}
	for key, order := range sorted(state.Orders) {
		if old.Orders[key] == nil {
			j.w.tell("LOG order %d: %v %s on %s", order.Id, order.Action, state.Vms[order.VmUuid].GetName(), order.Host)
			if order.Action == pb.Action_ACTION_CREATE {
				j.checkPromises(j.w.host(order.Host))
			}
		}
	}
}

// checkPromises checks that a host has room for its guests and all that the log has sent its way.
func (j *judge) checkPromises(h *host) {
	if time.Since(j.touched[h]) < handNotice {
		return
	}
	takes, tight := map[string]int64{}, false
	for _, m := range j.state.Migrations {
		if m.Target == h.name && (m.Phase == pb.Phase_PHASE_PREPARING || m.Phase == pb.Phase_PHASE_COPYING) {
			takes[m.VmUuid] = m.Footprint
			if m.Tight {
				takes[m.VmUuid], tight = m.Footprint-m.Shrink, true
			}
		}
	}
	for _, order := range j.state.Orders {
		if order.Host == h.name && order.Action == pb.Action_ACTION_CREATE {
			takes[order.VmUuid], tight = order.Footprint, tight || order.Tight
		}
	}
	for _, guest := range h.xen.Guests() {
		if isGuest(guest) {
			takes[guest.UUID] = int64(guest.Memory)
		}
		if isGuest(guest) && tight {
			takes[guest.UUID] = int64(j.w.leastOf(guest))
		}
	}
	if tight {
		j.w.count(tightSteps)
	}
	var total int64
	for _, bytes := range takes {
		total += bytes
	}
	if total > hostMemory {
		j.breach(memoryFits, "%s has %d MiB, and its guests and those on their way need %d", h.name, hostMemory>>20, total>>20)
	}
}

func (j *judge) sawAccepted(h *host, last, next *pb.Directive) {
	if cmp.Or(cmp.Compare(next.Term, last.GetTerm()), cmp.Compare(next.Revision, last.GetRevision())) < 0 {
		j.broken(newestWins, "%s took term %d, revision %d after term %d, revision %d", h.name, next.Term, next.Revision, last.Term, last.Revision)
	}
}

// sawCreate checks that a guest is not built for an order that was already done.
func (j *judge) sawCreate(h *host, config string) {
	h.hostMu.Lock()
	orders := slices.DeleteFunc(slices.Clone(h.accepted.GetOrders()), func(o *pb.Order) bool { return o.Config != config })
	again := len(orders) > 0 && !slices.ContainsFunc(orders, func(o *pb.Order) bool { return !h.done[o.Id] })
	h.hostMu.Unlock()
	if again {
		j.broken(ordersOnce, "%s ran order %d again", h.name, orders[0].Id)
	}
}

func (j *judge) sawSent(bytes int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.sent = append(j.sent, transfer{time.Now(), bytes})
}

// checkBudget checks every window against the bytes that really left the sources.
func (j *judge) checkBudget() {
	j.mu.Lock()
	defer j.mu.Unlock()
	budget, oldest, inWindow := j.w.settings.GetBudget(), 0, int64(0)
	for _, t := range j.sent {
		for inWindow += t.bytes; t.at.Sub(j.sent[oldest].at) >= budgetWindow; oldest++ {
			inWindow -= j.sent[oldest].bytes
		}
		if budget >= 0 && inWindow > budget {
			j.breach(budgetHolds, "%d MiB crossed in the window up to %.1fs, and B is %d MiB", inWindow>>20, t.at.Sub(j.w.began).Seconds(), budget>>20)
		}
	}
}
