package faultsim

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// This file has the promises of progress, which are due once the faults have stopped.

const (
	restartsEnd    invariant = "a restartable VM that nobody stopped runs again, or an alert names it"
	redundancyTrue invariant = "N+1 means that the restart succeeds"
	drainsEnd      invariant = "a drain that fits ends"

	// recoveryLimit is the time that the cluster has for each debt after a storm. It covers the rests after a few failed moves.
	recoveryLimit = 10 * time.Minute
	// trialLimit is that time where at most one thing has gone wrong.
	trialLimit = 3 * time.Minute
	// roomMargin is more than a guest's overhead.
	roomMargin = 256 << 20
)

// debt is something that the cluster has promised, and has not done.
type debt struct {
	promise invariant
	what    string
}

// awaitOrder waits until the cluster owes nothing, or has owed one thing for too long.
// The operator only answers the alerts that ask for a decision.
func (o *operator) awaitOrder(limit time.Duration) {
	since, began := map[debt]time.Time{}, time.Now()
	for wait.Sleep(o.ctx, reportInterval) {
		o.answerAlerts()
		debts := slices.Concat(o.judge.debts(slices.DeleteFunc(o.overview().GetAlerts(), onlyPromises)), o.untrueScreens())
		if len(debts) == 0 {
			return
		}
		next := map[debt]time.Time{}
		for _, d := range debts {
			if next[d] = since[d]; next[d].IsZero() {
				next[d] = time.Now()
				o.tell("OWED %s", d.what)
			}
			allowed := limit
			if d.promise == orderReturns && o.slowed {
				allowed = recoveryLimit
			}
			if time.Since(next[d]) > allowed || time.Since(began) > 3*allowed {
				o.tellScreens()
				o.judge.broken(d.promise, "after %v, %s", time.Since(next[d]).Round(time.Second), d.what)
				return
			}
		}
		since = next
	}
}

// debts lists what is owed by the truth of the hosts, the operator's commands and the alerts.
func (j *judge) debts(alerts []string) (debts []debt) {
	j.mu.Lock()
	defer j.mu.Unlock()
	all, waiting := j.w.copies(), false
	for uuid, v := range sorted(j.vms) {
		if !j.wanted(uuid) || runs(all, uuid) {
			continue
		}
		if waiting = true; v.covered {
			debts = append(debts, debt{promise: redundancyTrue, what: v.name + " does not run"})
		} else if !names(alerts, strings.TrimRight(v.name, "x")) {
			debts = append(debts, debt{restartsEnd, v.name + " does not run, and no alert names it"})
		}
	}
	for _, c := range all {
		if c.State != xenctl.Running {
			debts = append(debts, debt{promise: orderReturns, what: fmt.Sprintf("%s on %s is not running", c.Name, c.host.name)})
		} else if !waiting && j.couldLeave(c) { // VMs that wait have the first claim on room.
			debts = append(debts, debt{promise: drainsEnd, what: fmt.Sprintf("%s could leave %s", c.Name, c.host.name)})
		}
	}
	if text := j.w.withheld(all); text != "" {
		debts = append(debts, debt{promise: orderReturns, what: text})
	}
	return slices.Concat(debts, j.brokenRules(all, alerts), j.stackDebts(all, alerts))
}

func runs(all []copyAt, uuid string) bool {
	return slices.ContainsFunc(all, func(c copyAt) bool { return c.UUID == uuid && c.State == xenctl.Running })
}

// onlyPromises reports whether an alert says that a restart is still to come. That excuses no VM.
var onlyPromises = regexp.MustCompile(`is being restarted|is tried again|waits until these hosts report`).MatchString

// names reports whether an alert has a name as a word. A guest that is renamed by hand gets an x.
func names(alerts []string, name string) bool {
	return slices.ContainsFunc(strings.Fields(strings.Join(alerts, " ")), func(word string) bool {
		return strings.TrimRight(strings.Trim(word, `.,:;'"()`), "x") == name
	})
}

// couldLeave reports whether a guest is on a host that is to be drained, and has no reason at all to
// wait: nothing ties it, its host sends nothing, the budget covers it twice, and an idle host has room.
func (j *judge) couldLeave(c copyAt) bool {
	// With standby, vcsched opens and closes hosts by itself.
	if j.intents[c.host] != pb.HostState_HOST_STATE_DRAINING || j.w.saving {
		return false
	}
	config, _ := c.host.xen.Config(j.w.ctx, c.ID)
	tied := !config.Can.Move || onMirror(config) || len(config.Ties)+len(config.BootFiles) > 0 || j.w.autostarted(c.Name) || j.ruled[c.UUID]
	busy := func(h *host) bool {
		return j.anyStream(func(s *stream) bool { return !s.ended && (s.from == h || s.to == h) })
	}
	size := max(c.Memory, j.w.boundsOf(c.UUID).size)
	return !tied && !busy(c.host) && 2*max(j.vm(c.UUID).cost, int64(size)) < j.budgetLeft() && slices.ContainsFunc(j.w.hosts, func(h *host) bool {
		intent, commanded := j.intents[h]
		facts, _ := h.xen.Host(j.w.ctx)
		return (!commanded || intent == pb.HostState_HOST_STATE_UP) && h.powered().Err() == nil && !busy(h) && facts.FreeMemory > size+roomMargin &&
			(!j.anyStream(func(s *stream) bool { return !s.ended }) || j.hasCPUForDrains(h))
	})
}

// tellScreens adds the cluster's own account to the story of a seed that fails.
func (o *operator) tellScreens() {
	if _, leader := o.leader(); leader != nil {
		o.tell("SHOWN %q", leader.View().Overview().Alerts)
		for _, host := range leader.View().Hosts() {
			o.tell("SHOWN %s, with %d of %d MiB in use: %v", host.Name, host.MemoryUsed>>20, host.Memory>>20, host.Drain)
		}
	}
}

// hasCPUForDrains reports whether a host could satisfy its own guests and all that are to be drained.
// If not, a busy host may be worth waiting for.
func (j *judge) hasCPUForDrains(h *host) bool {
	facts, _ := h.xen.Host(j.w.ctx)
	spare := 0.9 * float64(len(facts.Pools[0].CPUs)) // needs are estimates, and dom0 takes some
	for _, c := range j.w.copies() {
		leaving := j.anyStream(func(s *stream) bool { return s.uuid == c.UUID && !s.ended })
		if c.host == h || j.intents[c.host] == pb.HostState_HOST_STATE_DRAINING && !leaving {
			spare -= c.Need
		}
	}
	return spare >= 0
}
