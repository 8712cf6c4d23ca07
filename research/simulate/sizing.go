package simulate

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/research/trace"
)

const (
	// leastHostCPU is the usual size of a host, unless its VMs are large.
	leastHostCPU = 4
	// memoryRoom is how much more memory the hosts have than their VMs ever hold together.
	memoryRoom = 1.5
	// Together these keep the sum of all memory within what the planner takes.
	maxHosts  = 100_000
	maxMemory = 16 * units.TiB
)

// meanNeed is the mean over time of the need of all VMs together.
func meanNeed(t *trace.Trace) float64 {
	total := 0.0
	for _, vm := range t.VMs {
		total += vm.Mean * (vm.End - vm.Start).Seconds()
	}
	return total / t.Duration().Seconds()
}

// sizeForVMs fills in the zero fields of a cluster, so that the mean need is the given share
// of its CPU. The size of a host does not depend on a given number of hosts.
func sizeForVMs(t *trace.Trace, c Cluster, load float64, vmMemory int64) Cluster {
	cores := max(meanNeed(t)/load, 0.01)
	hosts := min(max(math.Round(cores/cmp.Or(c.CPU, usualHostCPU(t))), 2), maxHosts)
	if c.CPU == 0 {
		c.CPU, _ = strconv.ParseFloat(strconv.FormatFloat(cores/hosts, 'g', 3, 64), 64)
	}
	c.Hosts = cmp.Or(c.Hosts, int(hosts))
	if c.Memory == 0 {
		together, largest := peakMemory(t, vmMemory)
		// A mean host's worth and the largest VM is always enough to place one more.
		share := together / float64(c.Hosts)
		c.Memory = wholeGiB(max(share*memoryRoom, share+largest))
	}
	return c
}

// usualHostCPU holds two of the larger VMs at their peak.
func usualHostCPU(t *trace.Trace) float64 {
	peaks := make([]float64, len(t.VMs))
	for i, vm := range t.VMs {
		peaks[i] = vm.Peak
	}
	return max(leastHostCPU, 2*percentiles(peaks).P99)
}

func peakMemory(t *trace.Trace, vmMemory int64) (together, largest float64) {
	type change struct {
		at     time.Duration
		memory float64
	}
	var changes []change
	for _, vm := range t.VMs {
		memory := float64(cmp.Or(vm.Memory, vmMemory))
		changes, largest = append(changes, change{vm.Start, memory}, change{vm.End, -memory}), max(largest, memory)
	}
	slices.SortFunc(changes, func(a, b change) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.memory, b.memory)) })
	held := 0.0
	for _, c := range changes {
		held += c.memory
		together = max(together, held)
	}
	return together, largest
}

// sizeForJobs fills in the zero fields of a cluster, to give it the processors of the machine that ran the jobs.
func sizeForJobs(t *trace.Trace, jobs []trace.Job, c Cluster, vmMemory int64) Cluster {
	if c.CPU == 0 {
		c.CPU = math.Ceil(float64(t.Processors) / float64(usualHosts(t)))
	}
	if c.Hosts == 0 {
		c.Hosts = int(min(math.Ceil(float64(t.Processors)/c.CPU), maxHosts))
	}
	if c.Memory == 0 {
		var total, tasks, most float64
		for _, job := range jobs {
			memory := float64(cmp.Or(job.Memory, vmMemory))
			total, tasks = total+memory*float64(job.Tasks), tasks+float64(job.Tasks)
			most = max(most, memory*math.Ceil(float64(job.Tasks)/float64(c.Hosts)))
		}
		c.Memory = wholeGiB(max(most, tasksPerCore*math.Ceil(c.CPU)*total/tasks))
	}
	return c
}

// tasksPerCore is how many tasks of the mean size a host has memory for.
const tasksPerCore = 4

// usualHosts follows the log's header, unless that counts each processor as a node.
func usualHosts(t *trace.Trace) int {
	if t.Nodes > 0 && t.Nodes < t.Processors {
		return t.Nodes
	}
	size := leastHostCPU
	for size > 1 && (t.Processors%size != 0 || t.Processors == size) {
		size /= 2
	}
	return min(t.Processors/size, maxHosts)
}

// wholeGiB rounds up.
func wholeGiB(bytes float64) int64 {
	return int64(math.Ceil(min(bytes, maxMemory)/units.GiB)) * units.GiB
}
