package planning

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Redundancy packs the memory of each host's VMs into what the other open hosts have free.
func Redundancy(ctx context.Context, problem sched.Problem) *pb.Redundancy {
	sizes := make(map[string][]sched.Bytes, len(problem.Hosts))
	for _, vm := range problem.VMs {
		sizes[vm.Host] = append(sizes[vm.Host], vm.Memory)
	}
	var spare []sched.Host
	for _, host := range problem.Hosts {
		host.Memory -= total(sizes[host.Name])
		if host.State == sched.Up && host.Memory > 0 {
			spare = append(spare, host)
		}
	}
	slices.SortFunc(spare, func(a, b sched.Host) int { return cmp.Compare(b.Memory, a.Memory) })

	result := &pb.Redundancy{Holds: true, Reason: "the VMs of any one host fit on the others"}
	for _, failed := range problem.Hosts {
		// n VMs fill at most n hosts, and the emptiest n are the best.
		lost := sizes[failed.Name]
		refuge := slices.Clone(spare[:min(len(spare), len(lost)+1)])
		refuge = slices.DeleteFunc(refuge, func(host sched.Host) bool { return host.Name == failed.Name })
		if why := pack(ctx, lost, refuge); why != "" {
			if result.Holds {
				result.Holds, result.Reason = false, fmt.Sprintf("if %s fails, %s", failed.Name, why)
			}
			result.UncoveredHosts = append(result.UncoveredHosts, failed.Name)
		}
	}
	return result
}

// pack says why the sizes do not fit the hosts, which come largest first, or nothing if they do.
func pack(ctx context.Context, sizes []sched.Bytes, hosts []sched.Host) string {
	if len(sizes) == 0 {
		return ""
	}
	slices.SortFunc(sizes, func(a, b sched.Bytes) int { return cmp.Compare(b, a) })
	free := make([]sched.Bytes, len(hosts))
	for i, host := range hosts {
		free[i] = host.Memory
	}
	if short := total(sizes) - total(free); short > 0 {
		return fmt.Sprintf("the others are %s short of its VMs' memory", units.FormatSize(int64(short)))
	}
	if short := sizes[0] - free[0]; short > 0 {
		return fmt.Sprintf("its largest VM is %s too large for any other host", units.FormatSize(int64(short)))
	}
	if firstFit(sizes, free) {
		return ""
	}
	problem := sched.Problem{Hosts: hosts}
	for i, size := range sizes {
		problem.VMs = append(problem.VMs, sched.VM{Name: fmt.Sprint(i), Memory: size})
	}
	if _, err := sched.Solve(ctx, problem, sched.Auto); err != nil {
		return "the others have enough memory in all, but no packing of its VMs was found"
	}
	return ""
}

func firstFit(sizes, free []sched.Bytes) bool {
	for _, size := range sizes {
		i := slices.IndexFunc(free, func(room sched.Bytes) bool { return room >= size })
		if i < 0 {
			return false
		}
		free[i] -= size
	}
	return true
}

func total(sizes []sched.Bytes) (sum sched.Bytes) {
	for _, size := range sizes {
		sum += size
	}
	return sum
}
