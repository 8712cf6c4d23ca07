package capacity

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

const (
	maxMemory = 16 * units.TiB
	maxVCPUs  = 1024
)

// Check returns an error if a request is out of range.
func Check(request *pb.GetCapacityRequest) error {
	switch cpu := request.Cpu; {
	case request.Memory == 0 && request.Like == "":
		return errors.New("give the memory of the new VMs, or a VM that they are like")
	case request.Memory != 0 && (request.Memory < units.MiB || request.Memory > maxMemory):
		return fmt.Errorf("the memory must be from 1MiB to %s", units.FormatSize(maxMemory))
	case math.IsNaN(cpu) || cpu < 0 || cpu > maxVCPUs || request.Vcpus > maxVCPUs:
		return fmt.Errorf("the cpu and the vCPUs must be from 0 to %d", maxVCPUs)
	case request.GetSpareHosts() > sched.MaxSpareHosts:
		return fmt.Errorf("the spare hosts must be from 0 to %d", sched.MaxSpareHosts)
	}
	return nil
}

// Ask returns the question that a request puts to a problem. It must have passed Check.
func Ask(p sched.Problem, request *pb.GetCapacityRequest) (Question, error) {
	q := Question{Problem: p}
	if request.SpareHosts != nil {
		q.SpareHosts = int(*request.SpareHosts)
	}
	for _, vm := range p.VMs {
		if vm.Name == request.Like {
			q.VM = vm
		}
	}
	if q.VM.Name != request.Like {
		return q, fmt.Errorf("no VM is named %.100q", request.Like)
	}
	vm := &q.VM
	vm.Pinned, vm.MinMemory, vm.MoveCost = false, 0, 0
	vm.Memory, vm.VCPUs = cmp.Or(sched.Bytes(request.Memory), vm.Memory), cmp.Or(int(request.Vcpus), vm.VCPUs)
	if request.Like == "" || request.Cpu > 0 {
		vm.Need, vm.Weight = sched.Cores(cmp.Or(request.Cpu, float64(vm.VCPUs), 1)), 0
	}
	return q, nil
}
