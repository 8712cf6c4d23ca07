package experiment

import (
	"crypto/sha256"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// A host has one core, and memory in enough MiB that rounding to them does not matter.
const (
	hostMiB     = 65536
	meanNeed    = 0.5
	maxJobTasks = 64
)

// Problem generates the instance. It depends on nothing but the instance and the seed.
func (i Instance) Problem(seed uint64) sched.Problem {
	random := rand.New(rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, seed, i.Hosts, i.Parallel, " ", i.Name()))))
	p := sched.Problem{Sharing: sched.SharingEqual}
	for h := range i.Hosts {
		p.Hosts = append(p.Hosts, sched.Host{Name: "h" + strconv.Itoa(h), CPU: 1, Memory: hostMiB * units.MiB})
	}
	meanMemory := float64(i.Hosts) * (1 - i.Slack) / float64(i.Tasks)
	for job := 0; len(p.VMs) < i.Tasks; job++ {
		task := sched.VM{
			Need:   sched.Cores(truncatedNormal(random, meanNeed, i.CPUVariation)),
			Memory: sched.Bytes(math.Ceil(hostMiB*truncatedNormal(random, meanMemory, i.MemoryVariation))) * units.MiB,
		}
		tasks := 1
		if i.Parallel {
			task.Job, tasks = "j"+strconv.Itoa(job), min(jobSize(random), i.Tasks-len(p.VMs))
		}
		for range tasks {
			task.Name = "v" + strconv.Itoa(len(p.VMs))
			p.VMs = append(p.VMs, task)
		}
	}
	return p
}

// truncatedNormal draws until the value is above 0 and at most 1.
func truncatedNormal(random *rand.Rand, mean, variation float64) float64 {
	for {
		if x := mean * (1 + variation*random.NormFloat64()); x > 0 && x <= 1 {
			return x
		}
	}
}

// jobSize follows Lublin and Feitelson (2003): the logarithm of a parallel job's
// size is uniform in one of two ranges, and most often whole.
func jobSize(random *rand.Rand) int {
	const serial, powerOfTwo, lowerRange = 0.244, 0.576, 0.86
	kind := random.Float64()
	if kind <= serial {
		return 1
	}
	largest := math.Log2(maxJobTasks)
	low, high := 0.8, largest-2.5
	if random.Float64() >= lowerRange {
		low, high = high, largest
	}
	exponent := low + (high-low)*random.Float64()
	if kind <= serial+powerOfTwo {
		exponent = math.Round(exponent)
	}
	return int(math.Round(math.Exp2(exponent)))
}
