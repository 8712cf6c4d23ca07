package capacity

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/sched"
)

// An edge is a count that is admitted, or zero, with its verdict and that of one more.
type edge struct {
	count      int
	last, next Verdict
}

// search steps away from a guess by doubling strides until the verdict turns, and then halves what is in doubt.
func search(ctx context.Context, admit Admission, guess int) (found edge, _ error) {
	refused := MaxCount + 1
	for try, stride := guess, 1; found.count+1 < refused; stride *= 2 {
		try = min(max(try, found.count+1), refused-1)
		verdict, err := admit(ctx, try)
		if err != nil {
			return edge{}, err
		}
		if verdict.Limit == "" {
			found.count, found.last, try = try, verdict, try+stride
		} else {
			refused, found.next, try = try, verdict, try-stride
		}
		if found.count > 0 && refused <= MaxCount {
			try = (found.count + refused) / 2
		}
	}
	return found, nil
}

// A vacancy is what a host has left for the new VMs.
type vacancy struct {
	sched.Host
	free, toRestart sched.Bytes
	need            sched.Cores
	// places is how many of them its memory and their rules allow.
	places int
}

// vacancies has one for each host that is not down. Homeless is the memory of the VMs that have none.
func (q Question) vacancies() (hosts map[string]*vacancy, homeless sched.Bytes) {
	hosts = map[string]*vacancy{}
	for _, h := range q.Hosts {
		if h.State != sched.Down {
			hosts[h.Name] = &vacancy{Host: h, free: h.Memory}
		}
	}
	for _, vm := range q.VMs {
		h := hosts[vm.Host]
		if h == nil {
			homeless += vm.Memory
			continue
		}
		h.free, h.need = h.free-vm.Memory, h.need+vm.UsableOn(h.Host)
		if !vm.Expendable {
			h.toRestart += vm.Memory
		}
	}
	for name, h := range hosts {
		if h.State != sched.Up || h.free < 0 {
			h.free = 0
		}
		if (len(q.VM.Allowed) == 0 || slices.Contains(q.VM.Allowed, name)) && !slices.Contains(q.VM.Avoid, name) {
			h.places = int(min(h.free/q.VM.Memory, MaxCount))
		}
		if len(q.VM.Apart)+len(q.VM.ApartZones) > 0 {
			h.places = min(h.places, 1)
		}
	}
	return hosts, homeless
}

// guess is most often the answer, or a little above it. It only saves time.
func (q Question) guess() int {
	hosts, homeless := q.vacancies()
	places, free, cpu := 0, -homeless, 0.0
	var placesLost, memoryLost []int64
	for _, h := range hosts {
		places, free, cpu = places+h.places, free+h.free, cpu+float64(h.Capacity())/max(q.YieldFloor, 1e-9)-float64(h.need)
		placesLost, memoryLost = append(placesLost, int64(h.places)), append(memoryLost, int64(h.free+h.toRestart))
	}
	if !q.VM.Expendable {
		places, free = places-int(sumOfLargest(placesLost, q.SpareHosts)), free-sched.Bytes(sumOfLargest(memoryLost, q.SpareHosts))
	}
	return min(places, int(free/q.VM.Memory), within(cpu, q.VM.Need))
}

// atFullYield counts the places on hosts that also have the CPU to spare, and are fast enough.
func (q Question) atFullYield() (count int) {
	hosts, _ := q.vacancies()
	for _, h := range hosts {
		if q.VM.UsableOn(h.Host) == q.VM.Need {
			count += min(h.places, within(float64(h.Capacity()-h.need), q.VM.Need))
		}
	}
	return count
}

// within is how many needs some CPU covers.
func within(cpu float64, need sched.Cores) int {
	if need == 0 {
		return MaxCount
	}
	return int(min(math.Floor(max(cpu, 0)/float64(need)+1e-9), MaxCount))
}

func sumOfLargest(values []int64, n int) (sum int64) {
	slices.Sort(values)
	for _, value := range values[max(len(values)-n, 0):] {
		sum += value
	}
	return sum
}

// unusedPrefix returns a text with which no name begins, in any spelling.
func unusedPrefix[T any](base string, named []T, name func(T) string) string {
	prefix := base + "-"
	for slices.ContainsFunc(named, func(x T) bool { return strings.HasPrefix(sched.NameKey(name(x)), prefix) }) {
		prefix += "-"
	}
	return prefix
}
