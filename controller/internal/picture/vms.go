package picture

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// VM is one guest in a picture, however many copies of it the hosts report.
type VM struct {
	UUID string
	// Name is unique in the picture: where guests share one, it has part of the UUID added.
	Name string
	// Host is nil while the VM waits for a restart.
	Host *Host
	// Report is nil when no host shows the VM.
	Report *pb.VMReport
	// Record is nil when nothing was decided about the VM.
	Record *pb.VMRecord
	// Migration is the last of its moves that have not ended.
	Migration *pb.Migration
	// Twin is another host that shows a copy.
	Twin *Host

	picture *Picture
	// whole means that it is pictured for a move in which it cannot shrink.
	whole bool
}

type guests struct {
	all    []*VM
	byUUID map[string]*VM
	byHost func() map[string][]*VM
	byName func() map[string]*VM
	// absent has, by UUID, the host that says that a guest may be rebooting there.
	absent map[string]*Host
	// unshown has, by UUID, the records of the guests that no report shows.
	unshown []*pb.VMRecord
}

func (p *Picture) findGuests() *guests {
	count := 0
	for _, host := range p.Hosts {
		count += len(host.Report.GetVms())
	}
	g := &guests{all: make([]*VM, 0, count), byUUID: make(map[string]*VM, count), absent: map[string]*Host{}}
	g.byHost, g.byName = sync.OnceValue(g.groupByHost), sync.OnceValue(g.indexNames)
	// One block, never grown, so that pointers into it hold.
	block := make([]VM, 0, count+len(p.State.Vms))
	add := func(vm VM) {
		vm.picture = p
		block = append(block, vm)
		g.all, g.byUUID[vm.UUID] = append(g.all, &block[len(block)-1]), &block[len(block)-1]
	}
	for _, host := range p.Hosts {
		if host.Down() {
			continue
		}
		for _, guest := range host.Report.GetAbsent() {
			g.absent[guest.Uuid] = host
		}
		for _, report := range host.Report.GetVms() {
			switch vm := g.byUUID[report.Uuid]; {
			case vm == nil:
				add(VM{UUID: report.Uuid, Name: report.Name, Host: host, Report: report, Record: p.State.Vms[report.Uuid]})
			case likelier(host, report, vm):
				vm.Host, vm.Report, vm.Twin = host, report, vm.Host
			default:
				vm.Twin = host
			}
		}
	}
	g.unshown = g.recordsBeyond(p.State.Vms)
	for _, record := range g.unshown {
		host := p.hosts[record.Host]
		if record.Stage == pb.Stage_STAGE_LOST {
			host = nil
		}
		unheard := host != nil && host.Report == nil && !host.Down() && record.FailedHost != host.Name
		if record.Stage != pb.Stage_STAGE_UNSPECIFIED || unheard {
			add(VM{UUID: record.Uuid, Name: record.Name, Host: host, Record: record})
		}
	}
	for _, migration := range p.Active {
		if vm := g.byUUID[migration.VmUuid]; vm != nil {
			vm.Migration = migration
		}
	}
	makeNamesUnique(g.all)
	return g
}

// recordsBeyond lists, by UUID, the records of none of the guests so far. They are few, so it stops once it has them all.
func (g *guests) recordsBeyond(records map[string]*pb.VMRecord) (beyond []*pb.VMRecord) {
	count := len(records)
	for _, vm := range g.all {
		if vm.Record != nil {
			count--
		}
	}
	for uuid, record := range records {
		if len(beyond) == count {
			break
		} else if g.byUUID[uuid] == nil {
			beyond = append(beyond, record)
		}
	}
	slices.SortFunc(beyond, func(a, b *pb.VMRecord) int { return cmp.Compare(a.Uuid, b.Uuid) })
	return beyond
}

func (g *guests) groupByHost() map[string][]*VM {
	byHost := map[string][]*VM{}
	for _, vm := range g.all {
		if vm.Host != nil {
			byHost[vm.Host.Name] = append(byHost[vm.Host.Name], vm)
		}
	}
	return byHost
}

func (g *guests) indexNames() map[string]*VM {
	byName := make(map[string]*VM, len(g.all))
	for _, vm := range g.all {
		byName[vm.Name] = vm
	}
	return byName
}

// likelier reports whether a copy is more likely the real guest than the one that vm holds.
func likelier(host *Host, report *pb.VMReport, vm *VM) bool {
	if host.Stale != vm.Host.Stale && report.State != pb.VMState_VM_STATE_INCOMING {
		return vm.Host.Stale
	}
	if report.State != vm.Report.State {
		return enum.Livelier(report.State, vm.Report.State)
	}
	return host.Age < vm.Host.Age
}

func makeNamesUnique(vms []*VM) {
	seen, shared := make(map[string]struct{}, len(vms)), map[string]bool{}
	for _, vm := range vms {
		before := len(seen)
		if seen[vm.Name] = struct{}{}; len(seen) == before || vm.Name == "" {
			shared[vm.Name] = true
		}
	}
	for _, vm := range vms {
		if shared[vm.Name] {
			vm.Name += "@" + vm.UUID
		}
	}
}

// Recorded returns the guest of a record, as its recorded host shows it.
// It costs far less than VM, and does not see copies elsewhere.
func (p *Picture) Recorded(record *pb.VMRecord) *VM {
	vm := &VM{UUID: record.Uuid, Name: record.Name, Record: record, picture: p}
	if record.Stage != pb.Stage_STAGE_LOST {
		vm.Host = p.Host(record.Host)
		if !vm.Host.Down() {
			vm.Report = vm.Host.Copy(record.Uuid)
		}
	}
	for _, migration := range p.Active {
		if migration.VmUuid == record.Uuid {
			vm.Migration = migration
		}
	}
	return vm
}

// VMs lists the guests that are reported, being started, or known to be on a silent host.
func (p *Picture) VMs() []*VM { return p.guests().all }

// Unshown lists, by UUID, the records of the guests that no report shows.
func (p *Picture) Unshown() []*pb.VMRecord { return p.guests().unshown }

// VM returns the guest with a UUID, or nil.
func (p *Picture) VM(uuid string) *VM { return p.guests().byUUID[uuid] }

// On lists the guests of a host.
func (p *Picture) On(host string) []*VM { return p.guests().byHost()[host] }

// FindVM returns the guest that a caller names, by name or by UUID, unless it is lost or stopped.
func (p *Picture) FindVM(name string) (*VM, error) {
	vm, err := p.FindListed(name)
	switch {
	case err != nil || p.VM(vm.UUID) != nil:
		return vm, err
	case vm.Record.FailedHost != "":
		return nil, refusal.Conflict("%s went down with %s, and runs nowhere", vm.Name, vm.Record.FailedHost)
	}
	return nil, refusal.Conflict("%s is not running", vm.Name)
}

// FindListed is FindVM for any VM that is listed. One that runs comes before a namesake that does not.
func (p *Picture) FindListed(name string) (*VM, error) {
	if vm := cmp.Or(p.VM(strings.ToLower(name)), p.guests().byName()[name]); vm != nil {
		return vm, nil
	}
	var namesakes []string
	for _, vm := range p.VMs() {
		if vm.Report.GetName() == name {
			namesakes = append(namesakes, vm.UUID+" on "+vm.HostName())
		}
	}
	for _, vm := range p.absentVMs() {
		if strings.EqualFold(vm.UUID, name) || vm.Name == name && len(namesakes) == 0 {
			return vm, nil
		}
	}
	if len(namesakes) > 0 {
		return nil, refusal.Conflict("several VMs are named %q; use a UUID: %s", name, strings.Join(namesakes, ", "))
	}
	return nil, refusal.NotFound("no VM is named %.100q; 'vcsched vm list' shows them", name)
}

// NameOf returns the name of a VM, running or not.
func (p *Picture) NameOf(uuid string) string {
	if vm := p.VM(uuid); vm != nil {
		return vm.Name
	}
	return cmp.Or(p.State.Vms[uuid].GetName(), uuid)
}

// HostName is empty for a VM that has no host.
func (v *VM) HostName() string {
	if v.Host == nil {
		return ""
	}
	return v.Host.Name
}

// Running reports whether the VM's host shows it running.
func (v *VM) Running() bool { return v.Report.GetState() == pb.VMState_VM_STATE_RUNNING }

// Footprint is the memory that the VM takes on a host, at its full size.
func (v *VM) Footprint() int64 { return cmp.Or(v.Report.GetFootprint(), v.Record.GetFootprint()) }

// Yield is what the VM has lately got of what it wanted.
func (v *VM) Yield() float64 {
	if v.Running() {
		return v.Report.Yield
	}
	return 1
}

// PlannedYield is the VM's allocation over its fresh need.
func (v *VM) PlannedYield() float64 { return v.yieldOf(v.Report.GetAllocation()) }

// PlainYield is PlannedYield under plain Xen.
func (v *VM) PlainYield() float64 { return v.yieldOf(v.Report.GetPlainAllocation()) }

func (v *VM) yieldOf(allocation float64) float64 {
	if need := v.Report.GetLatestNeed(); need > 0 && v.Running() {
		return min(1, allocation/need)
	}
	return 1
}

// SmoothedNeed is the need that placement allows for. A VM that is being started
// and states no need is taken to want all its vCPUs.
func (v *VM) SmoothedNeed() float64 {
	switch stage := v.Record.GetStage(); {
	case stage == pb.Stage_STAGE_LOST || enum.Starting(stage):
		return cmp.Or(v.Record.Wish.GetStatedNeed(), float64(v.Record.Vcpus))
	case !v.Running() && v.Migration == nil:
		return 0
	}
	return cmp.Or(v.Record.GetWish().GetStatedNeed(), v.Report.GetSmoothedNeed())
}

// Measured reports whether the VM's need comes from its agent.
func (v *VM) Measured() bool { return v.Record.GetWish().GetStatedNeed() == 0 && v.Running() }

// FreshNeed is SmoothedNeed without the smoothing.
func (v *VM) FreshNeed() float64 {
	if v.Measured() {
		return v.Report.Need
	}
	return v.SmoothedNeed()
}

// Destination is the host where the VM will be once its migrations end. It is empty for nil.
func (v *VM) Destination() string {
	if v == nil {
		return ""
	}
	return cmp.Or(v.Migration.GetTarget(), v.HostName())
}

// MadeForJob reports whether a record, which may be nil, is that of a task that its job started.
func (p *Picture) MadeForJob(record *pb.VMRecord) bool {
	return p.State.Jobs[record.GetJob()].GetConfig() != ""
}

// Migrating reports whether a VM has a migration that has not ended. It costs far less than VM.
func (p *Picture) Migrating(uuid string) bool {
	return slices.ContainsFunc(p.Active, func(m *pb.Migration) bool { return m.VmUuid == uuid })
}

// Records lists the VM records that match, by UUID, so that events come in a steady order.
func (p *Picture) Records(matches func(*pb.VMRecord) bool) []*pb.VMRecord {
	var found []*pb.VMRecord
	for _, record := range p.State.Vms {
		if matches(record) {
			found = append(found, record)
		}
	}
	slices.SortFunc(found, func(a, b *pb.VMRecord) int { return cmp.Compare(a.Uuid, b.Uuid) })
	return found
}

// Ordered returns the UUIDs that have an order outstanding.
func (p *Picture) Ordered() map[string]bool {
	uuids := map[string]bool{}
	for _, order := range p.State.Orders {
		uuids[order.VmUuid] = true
	}
	return uuids
}

// Pinned reports whether the operator's pin holds a VM now. One that makes an exception
// for drains lets go while the VM's host drains, and while the VM is being brought home.
func (p *Picture) Pinned(vm *VM) bool {
	if !vm.Record.GetWish().GetPinned() || !vm.Record.Wish.GetExceptDrain() {
		return vm.Record.GetWish().GetPinned()
	}
	return (vm.Host == nil || !vm.Host.Draining()) && !p.Homeward()[vm.UUID]
}

// Homeward returns the UUIDs of the VMs that are being brought home after a drain.
func (p *Picture) Homeward() map[string]bool {
	uuids := map[string]bool{}
	for _, host := range p.Hosts {
		if host.Record.GetReturning() {
			for _, uuid := range host.Record.Away {
				uuids[uuid] = true
			}
		}
	}
	return uuids
}

// Away lists the VMs of a host's last drain that exist, and have not arrived back on it. One that was stopped for it never left.
func (p *Picture) Away(host *Host) []*VM {
	var vms []*VM
	for _, uuid := range host.Record.GetAway() {
		if vm := p.VM(uuid); vm != nil && (vm.HostName() != host.Name || vm.Migration != nil) && vm.Record.GetErrand() != pb.Errand_ERRAND_SERVICE {
			vms = append(vms, vm)
		}
	}
	return vms
}

// Moving reports whether any migration is queued or copying.
func (p *Picture) Moving() bool {
	return slices.ContainsFunc(p.Active, func(m *pb.Migration) bool { return !enum.Settling(m.Phase) })
}

// Queued reports whether any migration waits for its turn.
func (p *Picture) Queued() bool {
	return slices.ContainsFunc(p.Active, func(m *pb.Migration) bool { return m.Phase == pb.Phase_PHASE_QUEUED })
}
