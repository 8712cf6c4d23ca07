package faultsim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// invariant is something that no fault may break.
type invariant string

const (
	oneCopy      invariant = "never two running copies"
	noneLost     invariant = "no VM lost by our act"
	memoryFits   invariant = "memory never overcommitted"
	orderReturns invariant = "order returns once faults stop"
)

// judge checks the invariants against what is true of the hosts, which no node can know, and
// against the operator's commands. It never reads the log.
type judge struct {
	w *world

	mu       sync.Mutex
	breaches map[invariant]string
	vms      map[string]*vm // by UUID
	numbered int
	// touched is when memory was last taken or freed for a moment by hand.
	touched map[*host]time.Time
	asked
	sent    []transfer
	streams []*stream
	// writes is by disk, and written counts them.
	writes  map[string]write
	written uint64
	// outOfReach is when a host was last off, or cut off from a controller.
	outOfReach map[link]time.Time
}

// vm is what the judge knows of a guest.
type vm struct {
	name string
	// protected means that it has run, and that only vcsched could have ended it since.
	protected bool
	// excused is when a person or a power cut last may have ended it.
	excused    time.Time
	rebooted   time.Time
	rebootedOn *host
	// stopped means that a person may have ended it, and it has not run since.
	stopped bool
	// delivered is for a task whose start the operator has seen complete, and covered for a guest that N+1 has vouched for.
	delivered, covered bool
	// cost is the bytes that a move of it sends, and disks are those that it last ran with.
	cost  int64
	disks []string
	// overtaken holds the suspended copies that another copy has run since.
	overtaken []copyAt
}

func newJudge(w *world) *judge {
	return &judge{
		w: w, breaches: map[invariant]string{}, vms: map[string]*vm{}, touched: map[*host]time.Time{},
		asked: newAsked(), writes: map[string]write{}, outOfReach: map[link]time.Time{},
	}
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
		j.watchReach()
	}
}

func incoming(c copyAt) bool { return xenctl.MigrationOf(c.Name) == xenctl.Incoming }

// check looks for second copies and lost guests.
func (j *judge) check() {
	j.mu.Lock()
	defer j.mu.Unlock()
	all := j.w.copies()
	j.useDisks(all)
	j.checkMirrors()
	for i, c := range all {
		if c.State != xenctl.Running {
			continue
		}
		v, alone := j.vm(c.UUID), true
		v.name, v.cost = c.Name, max(v.cost, int64(c.Memory))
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
			v.protected, v.stopped = true, false
		}
	}
	for uuid, v := range sorted(j.vms) {
		if !v.protected || time.Since(v.rebooted) < j.rebootTime() || j.meantToStop(v) {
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
	j.release(uuid)
	act()
}

func (j *judge) unprotect(uuid string) {
	v := j.vm(uuid)
	v.protected, v.excused = false, time.Now()
}

// release is unprotect for a person's act, after which nobody owes the guest a restart.
func (j *judge) release(uuid string) {
	j.unprotect(uuid)
	j.vm(uuid).stopped = true
}

// resolved notes that the operator has taken a guest's fate on themselves.
func (j *judge) resolved(uuid string) {
	j.excuse(uuid, func() {
		j.vm(uuid).overtaken = nil
		for _, disk := range j.vm(uuid).disks {
			delete(j.writes, disk)
		}
	})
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
	j.duringReboots(h, j.unprotect)
	// A guest that asks for no flush cannot count on what was only in its host's memory. DRBD has no such cache.
	maps.DeleteFunc(j.writes, func(disk string, last write) bool { return last.on == h && !strings.HasPrefix(disk, "drbd:") })
	h.xen.PowerCycle()
}

func (j *judge) rebootTime() time.Duration {
	pause := 2*time.Second + time.Millisecond
	if j.w.quirky {
		return teardown + pause + bootMenu
	}
	return pause
}

// duringReboots calls do for each guest that is between two lives on a host.
func (j *judge) duringReboots(h *host, do func(uuid string)) {
	for uuid, v := range j.vms {
		if v.rebootedOn == h && time.Since(v.rebooted) < j.rebootTime() {
			do(uuid)
		}
	}
}

func (j *judge) reboot(g copyAt) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if time.Since(j.touched[g.host]) < handNotice {
		j.release(g.UUID) // memory that is promised may have been taken by hand, leaving only this guest's
	}
	j.vm(g.UUID).rebooted, j.vm(g.UUID).rebootedOn, j.touched[g.host] = time.Now(), g.host, time.Now()
	_ = g.host.xen.Reboot(g.ID)
}

// tookMemory notes that a person is about to take memory, which vcsched cannot have foreseen.
func (j *judge) tookMemory(h *host) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.touched[h] = time.Now()
	j.duringReboots(h, j.release)
}

// sawBorn notes what a move of a guest that is made by hand will send.
func (j *judge) sawBorn(guest sim.Guest) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.vm(guest.UUID).cost = int64(float64(guest.Memory) * (1 + guest.Dirty))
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
