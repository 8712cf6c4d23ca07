package dashboard

import (
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// A step must be longer than sampleInterval, or a late sample would leave a gap.
	clusterSteps = 100
	subjectSteps = 60
	// forgetAfter lets a VM's history outlast a reboot, in which it vanishes for a moment.
	forgetAfter = time.Minute
)

// history is the past of the cluster and of everything in it. Its times count from
// the controller's start, so a jump of the wall clock does not disturb it.
type history struct {
	now                       time.Duration
	cluster, hosts, vms, jobs *table
	// memory has more series for some subjects of the tables above: those that say what they use.
	memory map[*table]*table
}

// table is the series of one kind of subject. Subjects past its limit get none.
type table struct {
	names        [quantities]string
	steps, limit int
	series       map[string]*series
}

func newHistory() *history {
	newTable := func(steps, limit int, names ...string) *table {
		return &table{[quantities]string(names), steps, limit, map[string]*series{}}
	}
	h := &history{
		cluster: newTable(clusterSteps, 1, "min_yield", "avg_yield", "bound", "queued_jobs"),
		hosts:   newTable(subjectSteps, 5_000, "need", "use", "capacity", "yield"),
		vms:     newTable(subjectSteps, 50_000, "need", "use", "cap", "yield"),
		jobs:    newTable(subjectSteps, 5_000, "need", "use", "allocation", "yield"),
		memory:  map[*table]*table{},
	}
	for _, t := range []*table{h.cluster, h.hosts, h.vms} {
		h.memory[t] = newTable(t.steps, t.limit, "memory_given", "memory_needed", "memory_size", "memory_pressure")
	}
	return h
}

func (t *table) add(now time.Duration, subject string, values sample) {
	s := t.series[subject]
	if s == nil {
		if len(t.series) >= t.limit {
			return
		}
		s = newSeries(t.steps)
		t.series[subject] = s
	}
	s.add(now, values)
}

// record adds one picture of the cluster. What a stale report says leaves a gap.
func (h *history) record(now time.Duration, overview *pb.Overview, hosts []*pb.Host, vms []*pb.VM) {
	h.now = now
	unknown := sample{absent, absent, absent, absent}

	cluster := sample{absent, absent, absent, float64(overview.GetQueuedJobs())}
	if overview.GetHosts() > overview.GetStaleHosts()+overview.GetStandbyHosts() {
		copy(cluster[:], []float64{overview.GetMinYield(), overview.GetAvgYield(), overview.GetBound()})
	}
	h.cluster.add(now, "", cluster)

	hostUse, jobs := make(map[string]float64, len(hosts)), map[string]sample{}
	for _, vm := range vms {
		report := vm.GetReport()
		if report == nil || vm.GetStale() {
			h.vms.add(now, vm.GetUuid(), unknown)
			continue
		}
		capCores := float64(absent)
		if report.GetCap() > 0 {
			capCores = float64(report.GetCap()) / 100
		}
		h.vms.add(now, vm.GetUuid(), sample{report.GetNeed(), report.GetUse(), capCores, vm.GetYield()})
		hostUse[vm.GetHost()] += report.GetUse()
		if name := vm.GetJob(); name != "" {
			job, seen := jobs[name]
			if !seen {
				job[3] = 1
			}
			jobs[name] = sample{
				job[0] + report.GetNeed(), job[1] + report.GetUse(), job[2] + report.GetAllocation(), min(job[3], vm.GetYield()),
			}
		}
	}
	for name, job := range jobs {
		h.jobs.add(now, name, job)
	}
	for _, host := range hosts {
		values := unknown
		if !host.GetStale() {
			values = sample{host.GetNeed(), hostUse[host.GetName()], host.GetLoad().GetCpu(), host.GetMinYield()}
		}
		h.hosts.add(now, host.GetName(), values)
	}
	h.recordMemory(now, overview, hosts, vms)
	for _, t := range slices.AppendSeq([]*table{h.hosts, h.vms, h.jobs}, maps.Values(h.memory)) {
		maps.DeleteFunc(t.series, func(_ string, s *series) bool { return now-s.last > forgetAfter })
	}
}

// recordMemory counts in GiB, which suits the range of a series.
func (h *history) recordMemory(now time.Duration, overview *pb.Overview, hosts []*pb.Host, vms []*pb.VM) {
	add := func(t *table, subject string, given, needed, size int64, pressure float64) {
		const gib = 1 << 30
		if needed > 0 {
			h.memory[t].add(now, subject, sample{float64(given) / gib, float64(needed) / gib, float64(size) / gib, pressure})
		}
	}
	addSum := func(t *table, subject string, use *pb.MemoryUse) {
		add(t, subject, use.GetGiven(), use.GetNeeded(), use.GetGiven()+use.GetShrunk(), absent)
	}
	addSum(h.cluster, "", overview.GetMemoryUse())
	for _, host := range hosts {
		addSum(h.hosts, host.GetName(), host.GetMemoryUse())
	}
	for _, vm := range vms {
		if r := vm.GetReport(); !vm.GetStale() {
			add(h.vms, vm.GetUuid(), r.GetMemory(), r.GetMemoryDemand(), max(r.GetMemory(), r.GetBalloon().GetSize()), r.GetMemoryPressure())
		}
	}
}

// read answers a request. The span must not pass the longest that is kept.
func (h *history) read(request *pb.GetHistoryRequest, span time.Duration) *pb.GetHistoryResponse {
	t, subject := h.cluster, ""
	switch request.GetSubject().(type) {
	case *pb.GetHistoryRequest_Host:
		t, subject = h.hosts, request.GetHost()
	case *pb.GetHistoryRequest_VmUuid:
		t, subject = h.vms, request.GetVmUuid()
	case *pb.GetHistoryRequest_Job:
		t, subject = h.jobs, request.GetJob()
	}
	shortest, _ := slices.BinarySearch(spans[:], span)
	response := &pb.GetHistoryResponse{}
	for _, t := range []*table{t, h.memory[t]} {
		if t == nil || t.series[subject] == nil {
			break
		}
		ring := &t.series[subject].rings[shortest]
		response.Step = durationpb.New(ring.step)
		for i, name := range t.names {
			response.Series = append(response.Series, &pb.Series{Name: name, Values: ring.read(h.now, i)})
		}
	}
	return response
}
