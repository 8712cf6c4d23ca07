// Package guests follows VMs as they come and go, and takes those that vcsched starts or
// stops through their stages.
//
// People use xl beside vcsched, so the records follow the reports, and never the other way.
// A VM is built paused by one order and let run by the next. A VM that goes down with its
// host is lost, or waits for a restart. A task is retired once it has stopped: it leaves its job.
package guests

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// goneAfter is how long a guest may be missing before it counts as stopped. A reboot takes less.
const goneAfter = 30 * time.Second

// teardownPatience is added while its old domain is still dying, which for a zombie is for ever.
const teardownPatience = 5 * time.Minute

// Follower keeps the VM records true to what people do with xl. Its zero value is ready.
type Follower struct {
	missingSince map[string]time.Duration
	marks        marks
}

// Follow updates the records of VMs that have moved, changed, stopped or been lost.
func (f *Follower) Follow(e *edit.Editor) {
	p := e.Picture()
	missing := map[string]time.Duration{}
	allHeard := len(p.Unheard()) == 0
	var gone []*pb.VMRecord
	for _, record := range p.Records(func(record *pb.VMRecord) bool { return !asRecorded(p, record) }) {
		uuid, home := record.Uuid, p.Host(record.Host)
		switch where := p.Where(uuid); {
		case where.Life == picture.Starting:
			// Its orders say what becomes of it. A paused copy is not yet the VM.
		case where.Shown:
			sight(e, p, record, p.VM(uuid))
		case (where.Life == picture.Waiting || where.Life == picture.Lost) && recreated(home, record):
			// A restart would be a second guest on the same disks.
			record = e.Settle(uuid)
			record.Host, record.FailedHost = "", ""
			e.Record("vm.found", record.Name, "it runs on "+home.Name+" with a new UUID, so it is not restarted")
		case where.Life == picture.Waiting && record.Errand == pb.Errand_ERRAND_START && !p.Ordered()[uuid]:
			giveUpStart(e, uuid)
		case where.Life == picture.Waiting || where.Life == picture.Stopping || where.Life == picture.Moving:
			// Its absence is expected, and must not pass for a stop.
		case where.Life == picture.Lost && restartable(record):
			// Its move has ended on a host that failed, or its operator has since asked for a restart.
			restart(e, record)
		case record.Host == "" && record.Job == "":
			gone = append(gone, record)
		case home.Current || home.Down() || home.Record == nil:
			// Only a host that reports, or is off, can show that a VM is missing. A silent one may still run it.
			if record.Host == "" {
				// A task from a backup has no host. Unless it or a namesake shows up, it ends, or its job would run for ever.
				gone = append(gone, record)
			}
			missing[uuid] = cmp.Or(f.missingSince[uuid], e.Now)
			patience := goneAfter
			if ties.MayComeBack(home, record) {
				patience += teardownPatience
			}
			// A task is forgotten for good, so it must not have been moved by hand to a host that is silent.
			if e.Now-missing[uuid] >= patience && (allHeard || record.Job == "") {
				noteStopped(e, record)
			}
		}
	}
	f.missingSince = missing
	tidy(e, p, gone)
	f.remember(e, p)
}

// asRecorded reports whether a VM runs where its record says. That spares most of them a closer look.
func asRecorded(p *picture.Picture, record *pb.VMRecord) bool {
	home := p.Host(record.Host)
	report := home.Copy(record.Uuid)
	return home.Current && !home.Down() && record.Stage != pb.Stage_STAGE_LOST && record.FailedHost == "" && !record.Halted && record.Errand == pb.Errand_ERRAND_UNSPECIFIED &&
		report.GetState() == pb.VMState_VM_STATE_RUNNING && report.Name == record.Name
}

// recreated reports whether a VM's host runs a guest of its name, as after its boot has started it from a file with no UUID.
func recreated(home *picture.Host, record *pb.VMRecord) bool {
	return home.Current && !home.Down() && slices.ContainsFunc(home.Report.Vms, func(vm *pb.VMReport) bool {
		return vm.Name == record.Name && vm.State == pb.VMState_VM_STATE_RUNNING
	})
}

func sight(e *edit.Editor, p *picture.Picture, record *pb.VMRecord, vm *picture.VM) {
	report := vm.Report
	// An old report, a move under way or a second copy leaves open where the VM will stay.
	if !vm.Host.Current || vm.Migration != nil || vm.Twin != nil || !enum.Live(report.State) {
		return
	}
	if record.Stage == pb.Stage_STAGE_LOST && !p.Ordered()[vm.UUID] && !LeftOver(record, vm) {
		record = e.Settle(vm.UUID)
		e.Record("vm.found", vm.Name, "it runs on "+vm.Host.Name+", so it is not restarted")
	} else if record.Stage == pb.Stage_STAGE_UNSPECIFIED && record.Errand != pb.Errand_ERRAND_UNSPECIFIED {
		record = e.Settle(vm.UUID)
	}
	if record.Stage == pb.Stage_STAGE_UNSPECIFIED && (record.Host != vm.Host.Name || record.Name != report.Name || record.FailedHost != "" || record.Halted) {
		record = e.VM(vm.UUID)
		record.Host, record.Name, record.FailedHost, record.Halted = vm.Host.Name, report.Name, "", false
	}
}

// noteStopped takes a VM off its host. One that went down with the host stays lost.
func noteStopped(e *edit.Editor, record *pb.VMRecord) {
	if record.Job != "" {
		e.Record("task.exit", record.Name, "a task of job "+record.Job+" has stopped")
		retire(e, record)
		return
	}
	e.VM(record.Uuid).Host = ""
}

// retire forgets a task that was made for its job, and takes any other VM out of its job.
func retire(e *edit.Editor, record *pb.VMRecord) {
	if e.Picture().MadeForJob(record) {
		Delete(e, record.Uuid)
		return
	}
	record = e.Enter(record.Uuid, pb.Stage_STAGE_UNSPECIFIED)
	if record.Job == "" {
		// A host that was fenced meanwhile may have saved it, and would bring it back.
		e.Evict(record.Host, record.Uuid)
		// An end of its last move may have gone down, but a VM that was meant to stop is not lost, and must not be restarted.
		e.Evict(record.FailedHost, record.Uuid)
		record.FailedHost = ""
		e.Record("vm.stopped", record.Name, "it runs nowhere")
	}
	record.Job, record.Task, record.Host, record.Force = "", 0, "", false
	if record.Errand == pb.Errand_ERRAND_REBOOT {
		AwaitErrand(e, record.Uuid, record.Errand)
	}
}

// Delete drops a VM's record, and takes it out of its rules.
func Delete(e *edit.Editor, uuid string) {
	delete(e.State.Vms, uuid)
	replaceInRules(e, uuid, "")
}

// tidy drops the records of stopped VMs that hold no decision of an operator. xl gives a
// guest a new UUID at each create unless its config has one, so the rest pass to a namesake.
func tidy(e *edit.Editor, p *picture.Picture, gone []*pb.VMRecord) {
	if len(gone) == 0 {
		return
	}
	ruled := map[string]bool{}
	for _, rule := range e.State.Rules {
		for _, uuid := range wishes.Commanded(rule) {
			ruled[uuid] = true
		}
	}
	kept := map[string]*pb.VMRecord{}
	for _, record := range gone {
		if decided(record) || ruled[record.Uuid] {
			kept[record.Name] = record
		} else {
			delete(e.State.Vms, record.Uuid)
		}
	}
	for _, vm := range p.VMs() {
		if old := kept[vm.Name]; old != nil && vm.Running() && vm.Host.Current && !decided(vm.Record) && !ruled[vm.UUID] {
			heir := proto.CloneOf(old)
			heir.Uuid, heir.Host, heir.FailedHost = vm.UUID, vm.Host.Name, ""
			delete(e.State.Vms, old.Uuid)
			e.State.Vms[vm.UUID] = heir
			replaceInRules(e, old.Uuid, vm.UUID)
			e.Record("vm.recreated", vm.Name, "it has a new UUID, and keeps its settings and rules")
		}
	}
}

// decided reports whether a record holds something that must outlast its VM's stop. What the policy file gives comes back with the VM's name.
func decided(record *pb.VMRecord) bool {
	return record != nil && (len(record.Own.GetValues()) > 0 || record.Config != "" || record.Listed || record.FailedHost != "" || record.Job != "" || record.Shrunk ||
		record.Owner != "" && record.OperatorValues != nil)
}

// replaceInRules removes the VM if heir is empty, and with it any rule that is left with no VM.
func replaceInRules(e *edit.Editor, uuid, heir string) {
	for name, rule := range e.State.Rules {
		i := slices.Index(rule.Vms, uuid)
		if i < 0 {
			continue
		}
		rule = proto.CloneOf(rule)
		rule.Vms[i] = heir
		if matched := slices.Index(rule.Matched, uuid); matched >= 0 {
			// The policy file finds the heir by itself.
			rule.Vms, rule.Matched = slices.Delete(rule.Vms, i, i+1), slices.Delete(rule.Matched, matched, matched+1)
		} else if heir == "" || slices.Contains(rule.Matched, heir) {
			rule.Vms = slices.Delete(rule.Vms, i, i+1)
		}
		e.State.Rules[name] = rule
		if len(rule.Vms) == 0 {
			delete(e.State.Rules, name)
		}
	}
}

// LeftOver reports whether a lost VM's only copy is one that a failed restart left paused, and failed to clear away.
func LeftOver(record *pb.VMRecord, vm *picture.VM) bool {
	return vm.Report.GetState() == pb.VMState_VM_STATE_PAUSED && vm.Twin == nil && record.Host == "" && record.Learnt.GetAvoid() == vm.Host.Name
}
