package ties

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/format/definition"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// writers is the record of who uses which disk and which name. It has every guest that a
// host shows or would bring back, whoever started it, and every guest that vcsched is about to start.
type writers struct {
	// byDisk has each use under all its disk's keys.
	byDisk map[key][]use
	byName map[string][]*picture.VM
}

type use struct {
	vm   *picture.VM
	disk *pb.Disk
	// planned means that only a config says so.
	planned bool
	// returning means that the guest is gone, and its host would bring it back.
	returning bool
}

func (x *Index) findWriters() *writers {
	if x.writers != nil {
		return x.writers
	}
	x.writers = &writers{map[key][]use{}, make(map[string][]*picture.VM, len(x.p.VMs()))}
	for _, vm := range x.p.VMs() {
		switch facts := vm.Report.GetFacts(); {
		case facts != nil:
			x.writers.add(vm, facts.Disks, false)
		case vm.Record.GetConfig() == "" || len(vm.Record.Disks) > 0 && vm.Record.Stage != pb.Stage_STAGE_CREATING:
			x.writers.add(vm, vm.Record.GetDisks(), false)
		default:
			x.writers.add(vm, x.needs(vm.Record, definition.Of(vm.Record)).Disks, true)
		}
	}
	// A guest that no report shows may be rebooting, or on a host that is silent, and still writes its disks.
	for uuid, record := range x.p.State.Vms {
		if len(record.Disks) == 0 || x.p.VM(uuid) != nil {
			continue
		}
		if host := x.p.Where(uuid).OutOfSight(); host != nil {
			x.writers.add(&picture.VM{UUID: uuid, Name: record.Name, Host: host, Record: record}, record.Disks, false)
		}
	}
	x.writers.addReturning(x.p)
	return x.writers
}

func (w *writers) add(vm *picture.VM, disks []*pb.Disk, planned bool) {
	name := cmp.Or(vm.Report.GetName(), vm.Record.GetName())
	w.byName[name] = append(w.byName[name], vm)
	w.addUses(use{vm: vm, planned: planned}, disks)
}

func (w *writers) addUses(u use, disks []*pb.Disk) {
	for _, u.disk = range disks {
		for _, k := range keysOf(u.disk) {
			w.byDisk[k] = append(w.byDisk[k], u)
		}
	}
}

// Claim records a VM that is about to be started, so that WhyNotStart holds it against the next.
func (x *Index) Claim(record *pb.VMRecord, guest definition.Definition) {
	x.findWriters().add(&picture.VM{UUID: record.Uuid, Name: record.Name}, x.needs(record, guest).Disks, true)
}

// whyNameTaken matters for a restart too: a guest that xl has created again has a new UUID.
func (x *Index) whyNameTaken(record *pb.VMRecord) *reason.Reason {
	for _, other := range x.findWriters().byName[record.Name] {
		// Namesakes that were lost together are each restarted.
		if other.UUID != record.Uuid && (!record.Restarting || !other.Record.GetRestarting()) {
			return reason.NameTaken.With(record.Name)
		}
	}
	return nil
}

// WhyDiskTaken says why a config would give some disk a writer beside another user.
func (x *Index) WhyDiskTaken(record *pb.VMRecord, guest definition.Definition) *reason.Reason {
	disks := x.needs(record, guest).Disks
	if len(disks) == 0 {
		return nil
	}
	// Of two lost VMs whose configs clash, and neither of which is known to have the disk, one may start.
	return x.whyTaken(record, guest, disks, func(other use) bool {
		return other.planned && record.Stage == pb.Stage_STAGE_LOST && other.vm.Record.GetStage() == pb.Stage_STAGE_LOST
	})
}

// WhyNotRun judges a VM that has been built paused, by the disks that its host then found. Only now
// are links seen through. Of two that are built on one disk, the lower UUID may run.
func (x *Index) WhyNotRun(record *pb.VMRecord) *reason.Reason {
	if len(record.Disks) == 0 {
		return nil
	}
	return x.whyTaken(record, definition.Of(record), record.Disks, func(other use) bool {
		stage := other.vm.Record.GetStage()
		return other.planned || stage == pb.Stage_STAGE_CREATING || stage == pb.Stage_STAGE_CREATED && other.vm.UUID > record.Uuid
	})
}

// whyTaken assumes the worst of two disks with one name, unless the VM stays on its host and neither is known to be shared.
func (x *Index) whyTaken(record *pb.VMRecord, guest definition.Definition, disks []*pb.Disk, yields func(other use) bool) *reason.Reason {
	// A disk that is not known to be shared keeps a VM at home too, but it may be shared all the same.
	stays := whyAlwaysHome(record, guest.Facts()) != nil
	for _, disk := range disks {
		for _, k := range overlapping(disk) {
			for _, other := range x.findWriters().byDisk[k] {
				switch {
				case other.vm.UUID == record.Uuid || !disk.Writable && !other.disk.Writable || yields(other):
				case stays && !x.same(k, x.home(record), disk, other):
				case other.returning:
					return reason.DiskHeld.With(other.vm.Name, nameOf(disk), other.vm.Host.Name)
				case disk.Writable && other.disk.Writable:
					return reason.BothWrite.With(other.vm.Name, record.Name, nameOf(disk))
				default:
					return reason.OneWrites.With(other.vm.Name, record.Name, nameOf(disk))
				}
			}
		}
	}
	return nil
}

// same reports whether a disk on a host is known to be the one that another guest uses by the same key.
func (x *Index) same(k key, host *picture.Host, disk *pb.Disk, other use) bool {
	return host == other.vm.Host || k.unique() || shared(x.p, disk) && shared(x.p, other.disk)
}

// WriteOneDisk reports whether two guests have a disk that both write.
func WriteOneDisk(a, b []*pb.Disk) bool {
	for _, one := range a {
		for _, other := range b {
			if one.Writable && other.Writable && slices.ContainsFunc(overlapping(one), func(k key) bool { return slices.Contains(keysOf(other), k) }) {
				return true
			}
		}
	}
	return false
}

// Clashes lists the pairs of running guests that have one UUID or one name, or write one disk.
func (x *Index) Clashes() (clashes []*reason.Reason) {
	w := x.findWriters()
	runs := func(vm *picture.VM) bool { return vm.Running() && !vm.Host.Stale }
	told := map[*picture.VM]bool{}
	for _, vm := range x.p.VMs() {
		if runs(vm) && vm.Twin != nil && !vm.Twin.Stale && vm.Migration == nil && vm.Twin.Copy(vm.UUID).State == pb.VMState_VM_STATE_RUNNING {
			clashes = append(clashes, reason.TwoCopies.With(vm.Name, vm.Host.Name, vm.Twin.Name))
		}
		if !runs(vm) || told[vm] {
			continue
		}
		for _, disk := range vm.Report.GetFacts().GetDisks() {
			for _, k := range overlapping(disk) {
				for _, other := range w.byDisk[k] {
					if other.vm != vm && !told[other.vm] && runs(other.vm) && disk.Writable && other.disk.Writable && x.same(k, vm.Host, disk, other) {
						told[vm], told[other.vm] = true, true
						clashes = append(clashes, reason.TwoWriters.With(vm.Name, vm.Host.Name, other.vm.Name, other.vm.Host.Name, nameOf(disk)))
					}
				}
			}
		}
		for _, other := range w.byName[vm.Report.Name] {
			if other != vm && !told[other] && runs(other) {
				told[vm], told[other] = true, true
				clashes = append(clashes, reason.TwoNamed.With(vm.Report.Name, vm.Host.Name, other.Host.Name))
			}
		}
	}
	return clashes
}
