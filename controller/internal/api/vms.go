package api

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func byName(a, b *picture.VM) int { return cmp.Compare(a.Name, b.Name) }

func (s server) ListVMs(ctx context.Context, request *pb.ListVMsRequest) (*pb.ListVMsResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	if request.Host != "" {
		if _, err := v.FindHost(request.Host); err != nil {
			return nil, err
		}
	}
	if request.Job != "" {
		if _, err := findJob(v.State, request.Job); err != nil {
			return nil, err
		}
	}
	search := strings.ToLower(request.Search)
	vms := slices.DeleteFunc(v.Listed(), func(vm *picture.VM) bool {
		return request.Host != "" && vm.HostName() != request.Host || request.Job != "" && vm.Record.GetJob() != request.Job ||
			!matches(vm, search)
	})
	slices.SortFunc(vms, func(a, b *picture.VM) int {
		if request.ByYield && a.Yield() != b.Yield() {
			return cmp.Compare(a.Yield(), b.Yield())
		}
		return byName(a, b)
	})
	total := uint32(len(vms))
	return &pb.ListVMsResponse{Vms: v.ShowVMs(vms[:min(total, cmp.Or(request.Limit, total))]...), Total: total}, nil
}

func (s server) GetVM(ctx context.Context, request *pb.GetVMRequest) (*pb.GetVMResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	vm, err := v.FindListed(request.Vm)
	if err != nil {
		return nil, err
	}
	return &pb.GetVMResponse{Vm: v.ShowVM(vm.UUID)}, nil
}

func (s server) UpdateVM(ctx context.Context, request *pb.UpdateVMRequest) (*pb.UpdateVMResponse, error) {
	if err := readText(request, request.Text); err != nil {
		return nil, err
	}
	if err := refusal.CheckShares(request.GetStatedNeed(), request.GetPriority(), request.GetGuarantee()); err != nil {
		return nil, err
	}
	if pb.Class_name[int32(request.GetClass())] == "" {
		return nil, refusal.Invalid("class must be auto, service or batch")
	}
	if pb.Maintenance_name[int32(request.GetMaintenance())] == "" {
		return nil, refusal.Invalid("maintenance must be migrate or stop")
	}
	if request.ExceptDrain && !request.GetPinned() {
		return nil, refusal.Invalid("except_drain goes with pinned")
	}
	write := s.command
	if request.GetPinned() || request.Tags != nil {
		write = func(ctx context.Context, warnings *[]string, decide func(*edit.Editor) error) error {
			return s.writeRule(ctx, []string{request.Vm}, warnings, decide)
		}
	}
	response := &pb.UpdateVMResponse{}
	return answer(response, write(ctx, &response.Warnings, func(e *edit.Editor) error {
		vm, err := e.Picture().FindListed(request.Vm)
		if err != nil {
			return err
		}
		if request.Forget {
			if life := e.Picture().Where(vm.UUID).Life; life != picture.Lost && life != picture.Waiting {
				return refusal.Conflict("%s is not lost, so there is nothing to forget", vm.Name)
			}
			guests.Forget(e, vm.UUID)
		}
		record := e.VM(vm.UUID)
		if err := checkCores(e.Picture(), vm.Name, cmp.Or(vm.Report.GetVcpus(), record.Vcpus), request.GetStatedNeed(), request.GetGuarantee()); err != nil {
			return err
		}
		var changes []string
		was := proto.CloneOf(record.Wish)
		change(&changes, "pinned", &record.Wish.Pinned, request.Pinned)
		if request.Pinned != nil {
			change(&changes, "except drain", &record.Wish.ExceptDrain, &request.ExceptDrain)
		}
		change(&changes, "ignored", &record.Wish.Ignored, request.Ignored)
		change(&changes, "need", &record.Wish.StatedNeed, request.StatedNeed)
		change(&changes, "priority", &record.Wish.Priority, request.Priority)
		change(&changes, "guarantee", &record.Wish.Guarantee, request.Guarantee)
		if request.Class != nil && *request.Class != record.Wish.GetClass() {
			record.Wish.Class = *request.Class
			changes = append(changes, "class = "+enum.Word(picture.ClassOf(record)))
		}
		if err := checkMemoryMin(vm, request.GetMemoryMin()); err != nil {
			return err
		}
		change(&changes, "least memory", (*reason.Size)(&record.Wish.MemoryMin), (*reason.Size)(request.MemoryMin))
		change(&changes, "restart", &record.Wish.Restart, request.Restart)
		change(&changes, "autostart", &record.Wish.Autostart, request.Autostart)
		if err := changeHabits(&changes, e.Picture(), record.Wish, request); err != nil {
			return err
		}
		if err := setStarting(e.Picture(), vm, record, request); err != nil {
			return err
		}
		if request.Config != nil {
			changes = append(changes, "a new config")
		}
		if err := changeTies(&changes, vm, record, request); err != nil {
			return err
		}
		wishes.CommandVM(e, record, was)
		guests.CallOffRestart(record)
		if len(changes) > 0 {
			e.Record("vm.update", vm.Name, strings.Join(changes, ", "))
		}
		if err := hold(e, vm.UUID, request.GetIgnored(), request.GetPinned()); err != nil {
			return err
		}
		v := show(e)
		response.Vm = v.ShowVM(vm.UUID)
		if request.GetPinned() || request.Tags != nil {
			return rules.CheckConsistent(v.Picture)
		}
		return nil
	}))
}

// changeHabits gives a wish the request's tags and preferred hosts, and its part in restarts and maintenance.
func changeHabits(changes *[]string, p *picture.Picture, wish *pb.Wish, request *pb.UpdateVMRequest) error {
	change(changes, "restart order", &wish.RestartOrder, request.RestartOrder)
	change(changes, "expendable", &wish.Expendable, request.Expendable)
	if request.Maintenance != nil && *request.Maintenance != wish.Maintenance {
		wish.Maintenance = *request.Maintenance
		*changes = append(*changes, "maintenance = "+enum.Word(cmp.Or(wish.Maintenance, pb.Maintenance_MAINTENANCE_MIGRATE)))
	}
	err := cmp.Or(changeList(changes, policyfile.VMKeys, policyfile.Tags, &wish.Tags, request.Tags), changeList(changes, policyfile.VMKeys, policyfile.Prefer, &wish.Prefer, request.Prefer))
	for _, item := range wish.Prefer {
		if err == nil && request.Prefer != nil && len(p.HostsNamed([]string{item})) == 0 {
			err = refusal.NotFound("%q stands for no host; 'vcsched host list' shows them", item)
		}
	}
	return err
}

// hold calls off the moves of a VM that has just been ignored or pinned.
func hold(e *edit.Editor, uuid string, ignored, pinned bool) error {
	switch p := e.Picture(); {
	case !p.Migrating(uuid):
	case ignored:
		return migration.Hold(e, uuid, reason.Ignored.With())
	case pinned && p.VM(uuid) != nil && p.Pinned(p.VM(uuid)):
		return migration.Hold(e, uuid, reason.Pinned.With())
	}
	return nil
}

// leastMemoryMin catches a size given in the wrong unit. No Linux runs in less.
const leastMemoryMin = 32 * units.MiB

func checkMemoryMin(vm *picture.VM, least int64) error {
	size := cmp.Or(vm.Report.GetBalloon().GetSize(), vm.Report.GetMemory(), vm.Footprint())
	if least != 0 && (least < leastMemoryMin || least > size) {
		return refusal.Invalid("the least memory of %s must be from %v to its size, %v; 0 forbids shrinking", vm.Name, reason.Size(leastMemoryMin), reason.Size(size))
	}
	return nil
}

// change sets a field if a new value is given, and notes it.
func change[T comparable](changes *[]string, name string, field, value *T) {
	if value != nil && *field != *value {
		*field = *value
		*changes = append(*changes, fmt.Sprintf("%s = %v", name, *value))
	}
}

// matches takes a search in lower case. One that is shorter than a UUID's first part would match UUIDs by chance.
func matches(vm *picture.VM, search string) bool {
	const firstPart = 8
	return strings.Contains(strings.ToLower(vm.Name), search) || len(search) >= firstPart && strings.HasPrefix(vm.UUID, search)
}
