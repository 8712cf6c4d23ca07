package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

var (
	vmNeed       = describeVM("vm_need_cores", "The CPU that the VM would use alone.")
	vmUse        = describeVM("vm_use_cores", "The CPU that the VM uses.")
	vmAllocation = describeVM("vm_allocation_cores", "The VM's share of its host; in observe mode, what it would be.")
	vmCap        = describeVM("vm_cap_cores", "The cap in force; 0 is none.")
	vmYield      = describeVM("vm_yield_ratio", "What the VM has got of the CPU that it wanted, over the last few seconds.")
	vmMemory     = describeVM("vm_memory_bytes", "The memory that the VM holds.")
	vmDemand     = describeVM("vm_memory_demand_bytes", "The memory that the VM says it uses.")
	vmDemandAge  = describeVM("vm_memory_demand_age_seconds", "How long ago the VM last changed what it says.")
	vmPressure   = describeVM("vm_memory_pressure_ratio", "The share of its time that the VM says it waits for memory.")
	vmSize       = describeVM("vm_memory_size_bytes", "The full size of a VM that may be shrunk.")

	agentInfo     = describe("agent_info", "Always 1; tells how the agent reaches Xen.", "backend", "xen_version")
	agentProblems = describe("agent_problems", "Troubles that the agent reports, like a full disk.")
	dom0Use       = describe("dom0_use_cores", "The CPU that dom0 uses.")
	dom0Available = describe("dom0_memory_available_bytes", "The memory that dom0 has to spare.")
)

func describeVM(name, help string) *prometheus.Desc {
	return describe(name, help, "host", "vm", "uuid")
}

// Agent is the metrics of an agent: its VMs, its caps and its dom0.
type Agent struct {
	*Node
	capLatency           *prometheus.HistogramVec
	reaction, assignment prometheus.Histogram
}

// NewAgent returns the metrics of the agent on a host.
func NewAgent(host, version string) *Agent {
	a := &Agent{Node: newNode(host, "agent", version)}
	factory := promauto.With(a.registerer)
	a.capLatency = factory.NewHistogramVec(prometheus.HistogramOpts{
		Name: "cap_latency_seconds", Help: "How long Xen took to set one cap and weight.",
		// From a hypercall to a slow xl.
		Buckets: prometheus.ExponentialBuckets(25e-6, 4, 10),
	}, []string{"outcome"})
	a.capLatency.WithLabelValues(outcome(false))
	a.capLatency.WithLabelValues(outcome(true))
	a.reaction = factory.NewHistogram(prometheus.HistogramOpts{
		Name: "reaction_latency_seconds", Help: "The time from a change in a VM's demand to its new share.",
	})
	a.assignment = factory.NewHistogram(prometheus.HistogramOpts{
		Name: "assignment_latency_seconds", Help: "The time from the commit of an assignment until it was in force.",
	})
	return a
}

// OnCap records one attempt to set a cap.
func (a *Agent) OnCap(took time.Duration, err error) {
	a.capLatency.WithLabelValues(outcome(err != nil)).Observe(took.Seconds())
}

// OnReaction records how long a change in demand took to change a share.
func (a *Agent) OnReaction(took time.Duration) { a.reaction.Observe(took.Seconds()) }

// OnAssignment records how long a committed assignment took to come into force.
func (a *Agent) OnAssignment(took time.Duration) { a.assignment.Observe(took.Seconds()) }

// WatchReport exports the agent's latest report, which is nil before the first.
func (a *Agent) WatchReport(latest func() *pb.Report) {
	a.watch(func(s scrape) {
		report := latest()
		if report == nil {
			return
		}
		s.gauge(agentInfo, 1, report.GetFacts().GetBackend(), report.GetFacts().GetXenVersion())
		s.gauge(agentProblems, float64(len(report.GetProblems())))
		s.gauge(dom0Use, report.GetLoad().GetDom0().GetCpuUse())
		s.gauge(dom0Available, float64(report.GetLoad().GetDom0().GetAvailableMemory()))
		for _, vm := range report.GetVms() {
			// The other states are the idle copies that a migration or a shutdown makes.
			if state := vm.GetState(); state == pb.VMState_VM_STATE_RUNNING || state == pb.VMState_VM_STATE_PAUSED {
				collectVM(s, report.GetHost(), vm)
			}
		}
	})
}

func collectVM(s scrape, host string, vm *pb.VMReport) {
	labels := []string{host, terminal.Safe(vm.GetName()), vm.GetUuid()}
	s.gauge(vmNeed, vm.GetNeed(), labels...)
	s.gauge(vmUse, vm.GetUse(), labels...)
	s.gauge(vmAllocation, vm.GetAllocation(), labels...)
	s.gauge(vmCap, float64(vm.GetCap())/100, labels...)
	s.gauge(vmYield, vm.GetYield(), labels...)
	s.gauge(vmMemory, float64(vm.GetMemory()), labels...)
	if vm.GetMemoryDemand() > 0 {
		s.gauge(vmDemand, float64(vm.GetMemoryDemand()), labels...)
		s.gauge(vmDemandAge, vm.GetMemoryDemandAge().AsDuration().Seconds(), labels...)
		s.gauge(vmPressure, vm.GetMemoryPressure(), labels...)
	}
	if balloon := vm.GetBalloon(); balloon != nil {
		s.gauge(vmSize, float64(balloon.GetSize()), labels...)
	}
}
