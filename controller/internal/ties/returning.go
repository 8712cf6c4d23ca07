package ties

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// WithReturning adds to what a host reports of its boot the guests that it would restore or start
// by itself, with their disks. One that has stopped stays for as long as its file does.
// Tasks are left out, since the agent sets their images aside.
func WithReturning(p *picture.Picture, host *picture.Host, reported *pb.Boot) *pb.Boot {
	boot := &pb.Boot{Id: reported.Id, Autostarts: reported.Autostarts, SavesGuests: reported.SavesGuests}
	read := map[string]bool{}
	for _, vm := range host.Report.Vms {
		if vm.Facts == nil || vm.State != pb.VMState_VM_STATE_RUNNING {
			continue
		}
		read[vm.Name], read[vm.Uuid] = true, true
		if len(vm.Facts.Disks) > 0 && !p.MadeForJob(p.State.Vms[vm.Uuid]) && (boot.SavesGuests || fileOf(boot, vm.Name, vm.Uuid) != nil) {
			boot.Returning = append(boot.Returning, &pb.Returning{Name: vm.Name, Uuid: vm.Uuid, Disks: vm.Facts.Disks})
		}
	}
	for _, old := range host.Record.GetBoot().GetReturning() {
		if !read[old.Name] && !read[old.Uuid] && (host.Copy(old.Uuid) != nil || fileOf(boot, old.Name, old.Uuid) != nil) {
			boot.Returning = append(boot.Returning, old)
		}
	}
	slices.SortFunc(boot.Returning, func(a, b *pb.Returning) int { return cmp.Compare(a.Uuid, b.Uuid) })
	return boot
}

// addReturning holds the disks of the guests that no host shows, but that one would bring back.
func (w *writers) addReturning(p *picture.Picture) {
	for _, host := range p.Hosts {
		for _, guest := range host.Record.GetBoot().GetReturning() {
			if vm := p.VM(guest.Uuid); (vm == nil || vm.Report.GetFacts() == nil) && !slices.Contains(host.Record.Evicted, guest.Uuid) {
				w.addUses(use{vm: &picture.VM{UUID: guest.Uuid, Name: guest.Name, Host: host}, returning: true}, guest.Disks)
			}
		}
	}
}
