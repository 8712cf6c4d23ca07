package faultsim

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
)

// invariant is something that no fault may break.
type invariant string

const (
	oneCopy      invariant = "never two running copies"
	noneLost     invariant = "no VM lost by our act"
	memoryFits   invariant = "memory never overcommitted"
	budgetHolds  invariant = "B holds"
	ordersOnce   invariant = "no order runs twice"
	newestWins   invariant = "no agent goes back to an older directive"
	decisionKept invariant = "no lost decision"
	orderReturns invariant = "order returns once faults stop"
)

// judge checks the invariants against what is true of the hosts, which no node can know.
type judge struct {
	w *world

	mu       sync.Mutex
	breaches map[invariant]string
	vms      map[string]*vm // by UUID
	numbered int
	// touched is when memory was last taken or freed for a moment by hand.
	touched map[*host]time.Time
	ledger  // what the log has said
}

// vm is what the judge knows of a guest.
type vm struct {
	name string
	// protected means that it has run, and that only vcsched could have ended it since.
	protected bool
	// excused is when a person or a power cut last may have ended it.
	excused  time.Time
	rebooted time.Time
	// overtaken holds the suspended copies that another copy has run since.
	overtaken []copyAt
}

func newJudge(w *world) *judge {
	return &judge{w: w, breaches: map[invariant]string{}, vms: map[string]*vm{}, touched: map[*host]time.Time{}, ledger: newLedger()}
}

func (j *judge) broken(which invariant, format string, args ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.breach(which, format, args...)
}

func (j *judge) breach(which invariant, format string, args ...any) {
	if j.breaches[which] == "" {
		j.breaches[which] = fmt.Sprintf(format, args...)
		j.w.tell("BROKEN %s: %s", which, j.breaches[which])
	}
}

func (j *judge) nextNumber() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.numbered++
	return j.numbered
}

func (j *judge) vm(uuid string) *vm {
	if j.vms[uuid] == nil {
		j.vms[uuid] = new(vm)
	}
	return j.vms[uuid]
}

// keepWatch adds to the checks that come before and after each act of a toolstack.
func (j *judge) keepWatch() {
	for wait.Sleep(j.w.ctx, time.Second) {
		j.check()
	}
}

func incoming(c copyAt) bool { return xenctl.MigrationOf(c.Name) == xenctl.Incoming }

// check looks for second copies and lost guests.
func (j *judge) check() {
	j.mu.Lock()
	defer j.mu.Unlock()
	all := j.w.copies()
	j.checkWriters(all)
	for i, c := range all {
		if c.State != xenctl.Running {
			continue
		}
		v, alone := j.vm(c.UUID), true
		v.name = c.Name
		if slices.ContainsFunc(v.overtaken, c.is) {
			j.breach(oneCopy, "%s was resumed on %s after another copy had run", c.Name, c.host.name)
		}
		for k, other := range all {
			if other.UUID != c.UUID || k == i {
				continue
			}
			alone = false
			if other.State == xenctl.Running {
				j.breach(oneCopy, "%s runs on %s and on %s", c.Name, c.host.name, other.host.name)
			} else if other.State == xenctl.Suspended && !slices.ContainsFunc(v.overtaken, other.is) {
				v.overtaken = append(v.overtaken, other)
			}
		}
		if alone && time.Now().After(v.excused) {
			v.protected = true
		}
	}
	for uuid, v := range j.vms {
		if !v.protected || time.Since(v.rebooted) < j.rebootTime() || j.meantToStop(uuid) {
			continue
		}
		if !slices.ContainsFunc(all, func(c copyAt) bool {
			return c.UUID == uuid && !incoming(c) && c.State != xenctl.Dying && !slices.ContainsFunc(v.overtaken, c.is)
		}) {
			j.breach(noneLost, "%s has no copy that can run", v.name)
		}
	}
}

func (c copyAt) is(other copyAt) bool { return c.host == other.host && c.ID == other.ID }

// excuse runs something of a person's that may end a guest.
func (j *judge) excuse(uuid string, act func()) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.unprotect(uuid)
	act()
}

func (j *judge) unprotect(uuid string) {
	v := j.vm(uuid)
	v.protected, v.excused = false, time.Now()
	delete(j.awaited, uuid)
}

// resolved notes that the operator has taken a guest's fate on themselves.
func (j *judge) resolved(uuid string) {
	j.excuse(uuid, func() { j.vm(uuid).overtaken = nil })
}

// powerCycle ends a host's guests. Losing a copy that is arriving, or that has been
// left behind, excuses nothing.
func (j *judge) powerCycle(h *host) {
	j.check()
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, guest := range h.xen.Guests() {
		if c := (copyAt{guest, h}); isGuest(guest) && !incoming(c) && !slices.ContainsFunc(j.vm(c.UUID).overtaken, c.is) {
			j.unprotect(c.UUID)
		}
	}
	j.excuseReboots()
	h.xen.PowerCycle()
}

func (j *judge) rebootTime() time.Duration {
	pause := 2*time.Second + time.Millisecond
	if j.w.quirky {
		return teardown + pause + bootMenu
	}
	return pause
}

func (j *judge) excuseReboots() {
	for uuid, v := range j.vms {
		if time.Since(v.rebooted) < j.rebootTime() {
			j.unprotect(uuid)
		}
	}
}

func (j *judge) reboot(g copyAt) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if time.Since(j.touched[g.host]) < handNotice {
		j.unprotect(g.UUID) // memory that is promised may have been taken by hand, leaving only this guest's
	}
	j.vm(g.UUID).rebooted, j.touched[g.host] = time.Now(), time.Now()
	_ = g.host.xen.Reboot(g.ID)
}

// tookMemory notes that a person is about to take memory, which vcsched cannot have foreseen.
func (j *judge) tookMemory(h *host) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.touched[h] = time.Now()
	j.excuseReboots()
}

// handNotice is how long a controller can go on without knowing what was done by hand.
const handNotice = staleAfter + maxLateness + reportInterval

// sawArrival checks that Xen had the memory for a guest that an agent let in.
func (j *judge) sawArrival(h *host, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err != nil && strings.Contains(err.Error(), "MiB are free") && time.Since(j.touched[h]) > longestFault {
		j.breach(memoryFits, "on %s: %v", h.name, err)
	}
}
