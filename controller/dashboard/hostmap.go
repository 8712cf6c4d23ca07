package dashboard

import (
	"math"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func mapOf(hosts []*pb.Host, vms []*pb.VM) *pb.GetMapResponse {
	response := &pb.GetMapResponse{Hosts: make([]*pb.MapHost, len(hosts))}
	byName := make(map[string]*pb.MapHost, len(hosts))
	for i, host := range hosts {
		response.Hosts[i] = &pb.MapHost{
			Name: host.GetName(), State: host.GetState(), Stale: host.GetStale(),
			Cpu: thousandths(host.GetLoad().GetCpu()), Memory: mebibytes(host.GetMemory()),
		}
		byName[host.GetName()] = response.Hosts[i]
	}
	namesakes := make(map[string]int, len(vms))
	for _, vm := range vms {
		namesakes[vm.GetName()]++
	}
	for _, vm := range vms {
		host, report := byName[vm.GetHost()], vm.GetReport()
		if host == nil || report == nil {
			continue
		}
		if namesakes[vm.GetName()] > 1 {
			if host.VmUuids == nil {
				host.VmUuids = map[uint32]string{}
			}
			host.VmUuids[uint32(len(host.VmNames))] = vm.GetUuid()
		}
		host.VmNames = append(host.VmNames, vm.GetName())
		host.VmNeeds = append(host.VmNeeds, thousandths(report.GetNeed()))
		host.VmYields = append(host.VmYields, thousandths(vm.GetYield()))
		host.VmMemory = append(host.VmMemory, mebibytes(report.GetMemory()))
	}
	return response
}

func thousandths(value float64) uint32 { return uint32(math.Round(value * 1000)) }

func mebibytes(bytes int64) uint32 { return uint32(max(0, bytes) / units.MiB) }
