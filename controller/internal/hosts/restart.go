package hosts

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// RestartLost starts the VMs of fenced hosts, highest priority first, and says why any must wait.
// It waits for every other host to report, since a VM could have been moved there by hand.
func RestartLost(ctx context.Context, e *edit.Editor) (waiting []string) {
	p := e.Picture()
	lost := p.Records(func(record *pb.VMRecord) bool { return record.Stage == pb.Stage_STAGE_LOST })
	if unheard := p.Unheard(); len(lost) > 0 && len(unheard) > 0 {
		return []string{fmt.Sprintf("%d VMs wait to be restarted until these hosts report or are confirmed down: %s",
			len(lost), strings.Join(unheard, ", "))}
	}
	slices.SortStableFunc(lost, func(a, b *pb.VMRecord) int { return -compareRank(a, b) })
	ordered := p.Ordered()
	for _, record := range lost {
		vm := p.VM(record.Uuid)
		if vm.Migration != nil || ordered[record.Uuid] || mayReturn(p, record) ||
			record.Failures > 0 && e.Now < record.CooldownUntil.AsDuration() {
			continue
		}
		if guests.LeftOver(record, vm) {
			e.Order(pb.Action_ACTION_DESTROY, vm.Host.Name, record.Uuid)
			e.VM(record.Uuid).CooldownUntil = durationpb.New(e.Now + picture.Backoff(record.Failures))
		}
		if vm.Report != nil {
			continue
		}
		config, guest, err := picture.RestartConfig(record.Config, record)
		if err != nil {
			waiting = append(waiting, fmt.Sprintf("%s cannot be restarted: %v", vm.Name, err))
			continue
		}
		record = e.VM(record.Uuid)
		record.Config, record.Footprint, record.Vcpus = config, guest.Footprint, uint32(guest.VCPUs)
		newcomer := model.Newcomer{VM: e.Picture().VM(record.Uuid), Bridges: guest.Bridges()}
		if e.Now < record.AvoidUntil.AsDuration() {
			newcomer.Avoid = record.Avoid
		}
		placement, err := model.Place(ctx, p, []model.Newcomer{newcomer}, nil)
		if err != nil {
			waiting = append(waiting, fmt.Sprintf("%s waits to be restarted: %v", vm.Name, err))
			continue
		}
		if p.Host(record.Host).Down() {
			host := e.Host(record.Host)
			host.Evicted = append(host.Evicted, record.Uuid)
		}
		e.Record("vm.restart", vm.Name, fmt.Sprintf("starting it on %s, since its host was fenced", placement.Hosts[0]))
		e.Create(record.Uuid, placement.Hosts[0])
		p = e.Picture()
	}
	return waiting
}

// mayReturn reports whether a fenced host is back, and shows the VM.
func mayReturn(p *picture.Picture, record *pb.VMRecord) bool {
	for _, host := range p.Hosts {
		if host.Down() && host.Current && host.Copy(record.Uuid) != nil {
			return true
		}
	}
	return false
}

// compareRank orders by priority, and then by size, since large VMs are the hardest to fit.
func compareRank(a, b *pb.VMRecord) int {
	return cmp.Or(cmp.Compare(cmp.Or(a.Priority, 1), cmp.Or(b.Priority, 1)), cmp.Compare(a.Footprint, b.Footprint))
}
