package guests

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// WentDown notes that a host has ended all its guests, by a fence or a boot. last is its last report
// from before, if any is known. It returns the names of the VMs that are to be restarted.
func WentDown(e *edit.Editor, name string, last *pb.Report) (restarts []string) {
	recordGuests(e, name, last)
	p := e.Picture()
	for _, m := range p.Active {
		if m.Target == name && enum.PastPreparing(m.Phase) {
			// The guest may have been handed over, though no report says so. It is lost if its move ends with no copy left.
			record := e.VM(m.VmUuid)
			record.Name, record.FailedHost = cmp.Or(record.Name, m.VmName), name
			// It may also have been saved there, and yet be resumed at its source.
			e.Evict(name, m.VmUuid)
		}
	}
	// That the last report lacked a VM proves nothing, since it may have been rebooting. Only Follow takes one for stopped.
	for _, record := range p.Records(func(record *pb.VMRecord) bool { return record.Host == name }) {
		if p.MadeForJob(record) {
			// Its disks may be given to another, so its image must not be restored.
			e.Evict(name, record.Uuid)
		}
		host := p.Host(name)
		if record.Stage == pb.Stage_STAGE_STOPPING && record.Errand != pb.Errand_ERRAND_UNSPECIFIED && host.Down() {
			// It was meant to run again, so it has gone down like any other.
			record = e.Settle(record.Uuid)
			record.Force, p = false, e.Picture()
		}
		if record.Stage == pb.Stage_STAGE_STOPPING || !host.Down() && host.Copy(record.Uuid) != nil {
			// It was meant to end, or the host has brought it back already.
			continue
		}
		where := p.Where(record.Uuid)
		e.VM(record.Uuid).FailedHost = name
		switch {
		case where.Life == picture.Starting && !host.Down():
			// Its orders have outlasted the boot, and say how its start ends.
		case where.Life == picture.Starting || restartable(record):
			restart(e, record)
			restarts = append(restarts, record.Name)
		case !where.Shown && where.Life != picture.Moving && where.Life != picture.Waiting && record.FailedHost != name:
			e.Record("vm.lost", record.Name, "it went down with "+name+", and "+whyLeftDown(record))
		}
	}
	return restarts
}

// recordGuests puts in the log the guests of a host's last report that the log has nowhere.
func recordGuests(e *edit.Editor, name string, last *pb.Report) {
	guests := slices.DeleteFunc(slices.Clone(last.GetVms()), func(vm *pb.VMReport) bool { return !enum.Live(vm.State) })
	for _, guest := range last.GetAbsent() {
		guests = append(guests, &pb.VMReport{Uuid: guest.Uuid, Name: guest.Name})
	}
	p := e.Picture()
	for _, vm := range guests {
		// Whatever else is known of a guest is newer than this report.
		record, where := e.State.Vms[vm.Uuid], p.Where(vm.Uuid)
		if record.GetHalted() || record.GetErrand() != pb.Errand_ERRAND_UNSPECIFIED {
			// So is a stop of ours, though the report may still say that the guest could be rebooting.
			continue
		}
		if where.Life == picture.Stopped && record.GetHost() == "" || record.GetHost() == name && record.Home == "" && record.Stage == pb.Stage_STAGE_UNSPECIFIED {
			e.Remember(name, vm)
		}
	}
}

func restartable(record *pb.VMRecord) bool {
	return record.Wish.GetRestart() && (record.Config != "" || record.Wish.Autostart) && ties.WhyNotOurs(record, definition.Of(record)) == nil
}

func whyLeftDown(record *pb.VMRecord) string {
	if !record.Wish.GetRestart() {
		return "is not set to restart"
	}
	return "cannot be restarted: " + cmp.Or(ties.WhyNoConfig(record), ties.WhyNotOurs(record, definition.Of(record))).String()
}

// restart has a VM that went down with a host wait for its restart.
func restart(e *edit.Editor, record *pb.VMRecord) {
	record = e.AwaitRestart(record.Uuid)
	record.Host = cmp.Or(record.Host, record.FailedHost)
	e.Evict(record.FailedHost, record.Uuid)
}

// CallOffRestart leaves a VM that waits for a restart lost, if nothing asks for that any longer.
func CallOffRestart(record *pb.VMRecord) {
	if record.Stage == pb.Stage_STAGE_LOST && !record.Wish.GetRestart() && !record.Wish.GetAutostart() && record.Errand == pb.Errand_ERRAND_UNSPECIFIED {
		record.Stage, record.StageSince, record.Restarting = pb.Stage_STAGE_UNSPECIFIED, nil, false
		record.FailedHost = cmp.Or(record.Host, record.FailedHost, record.Home)
	}
}

// Forget takes a VM that is lost, or waits for a restart, for stopped.
func Forget(e *edit.Editor, uuid string) {
	record := e.Settle(uuid)
	record.Host, record.FailedHost = "", ""
	e.Record("vm.forget", record.Name, "it is taken for stopped")
}
