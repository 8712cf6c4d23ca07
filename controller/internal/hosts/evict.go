package hosts

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Evictor destroys the copies that a host starts of the VMs that were restarted elsewhere while
// it was fenced, however late they appear. Its zero value is ready.
type Evictor struct {
	// seen is when each second copy was first shown.
	seen map[hostedCopy]time.Time
}

type hostedCopy struct{ host, uuid string }

// Evict orders second copies destroyed, and forgets the evictions that are over.
func (v *Evictor) Evict(e *edit.Editor) {
	p, seen := e.Picture(), map[hostedCopy]time.Time{}
	for _, host := range p.Hosts {
		if !host.Current {
			continue
		}
		for _, uuid := range host.Record.GetEvicted() {
			record := e.State.Vms[uuid]
			stray := strayCopy(host, record)
			switch home := p.Host(record.GetHost()); {
			case record == nil && ties.WouldStart(host, "", uuid):
				// Its agent has yet to set the image aside.
			case record == nil || stray.GetUuid() == uuid && home == host && !host.Down() && record.Stage == pb.Stage_STAGE_UNSPECIFIED:
				edited := e.Host(host.Name)
				edited.Evicted = slices.DeleteFunc(edited.Evicted, func(other string) bool { return other == uuid })
			case stray != nil && home != host && runsOn(home, record) && !p.Migrating(uuid):
				key := hostedCopy{host.Name, stray.Uuid}
				seen[key] = cmp.Or(v.seen[key], time.Now())
				// After a move by hand, the report of the old host shows the VM for a while yet.
				if home.Age < time.Since(seen[key]) && !p.Ordered()[stray.Uuid] {
					e.Order(pb.Action_ACTION_DESTROY, host.Name, stray.Uuid)
					e.Record("vm.duplicate", record.Name, fmt.Sprintf("destroying the copy on %s, which was fenced; it now runs on %s", host.Name, home.Name))
				}
			}
		}
	}
	v.seen = seen
}

// strayCopy is a host's live copy of an evicted VM. One that xl has created afresh has another
// UUID, and is known by its name, together with its disks or the file that started it.
func strayCopy(host *picture.Host, record *pb.VMRecord) *pb.VMReport {
	if record == nil {
		return nil
	}
	for _, vm := range host.Report.GetVms() {
		recreated := vm.Name == record.Name && vm.Facts.GetOwner() == record.Owner &&
			(ties.WriteOneDisk(vm.Facts.GetDisks(), record.Disks) || ties.ConfigFile(host, record.Name, record.Uuid) != nil)
		if enum.Live(vm.State) && (vm.Uuid == record.Uuid || recreated) {
			return vm
		}
	}
	return nil
}

// runsOn reports whether a VM has been let run on a host. One that is only built there gives way instead.
func runsOn(host *picture.Host, record *pb.VMRecord) bool {
	state := host.Copy(record.Uuid).GetState()
	return host.Current && !host.Down() &&
		(state == pb.VMState_VM_STATE_RUNNING || state == pb.VMState_VM_STATE_PAUSED && record.Stage == pb.Stage_STAGE_UNSPECIFIED)
}

// mayBeSecond reports whether a fenced host shows a copy of a VM that has, or may have, another.
func mayBeSecond(p *picture.Picture, host *picture.Host, uuid string) bool {
	if strayCopy(host, p.State.Vms[uuid]) == nil {
		return false
	}
	if other := p.VM(uuid); other != nil {
		return other.Host != nil
	}
	return len(p.Unheard()) > 0
}
