// Package fleet plays the agents of many hosts, for tests and benchmarks of a real controller.
//
// A scripted host has no hypervisor. It is told its guests' needs, obeys each directive at
// once, and migrates in no time. A test can make it say anything, by changing its fields
// within Fleet.Do. How reports and directives travel is left to the caller.
package fleet

import (
	"sync"

	"github.com/google/uuid"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// Fleet is a set of hosts that can migrate guests to each other. The zero value is ready.
type Fleet struct {
	// Publish, if set, is called within Do when a host has news of a directive.
	Publish func(*Host)

	mutex sync.Mutex
	hosts map[string]*Host
}

// Do runs a change that no directive or report comes between. It guards every field and
// method of the hosts, but for Direct.
func (f *Fleet) Do(change func()) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	change()
}

// Add adds a host with some cores, and the memory that its guests may use in all.
func (f *Fleet) Add(name string, cpu float64, memory int64, guests ...*pb.VMReport) *Host {
	h := &Host{
		Name: name, Address: name, Incarnation: 1, CPU: cpu, Memory: memory, VMs: guests, fleet: f,
		Facts: &pb.HostFacts{Backend: "sim", XenVersion: "4.17.5", CpuVendor: "Intel", CpuFeatures: []uint32{3}, Bridges: []string{"xenbr0"},
			Pools: []*pb.CPUPool{{Name: "Pool-0", Cpus: []byte{0xff}}}, Resizes: true},
		Statuses: map[uint64]*pb.MigrationStatus{}, Orders: map[uint64]*pb.OrderStatus{},
	}
	f.Do(func() {
		if f.hosts == nil {
			f.hosts = map[string]*Host{}
		}
		f.hosts[name] = h
	})
	return h
}

// Hosts returns the hosts by name. Call it within Do.
func (f *Fleet) Hosts() map[string]*Host { return f.hosts }

// Dial is a controller's Config.Dial.
func (f *Fleet) Dial(name, _ string) (agent vcschedv1connect.AgentServiceClient) {
	f.Do(func() { agent = f.hosts[name] })
	return agent
}

// Guest returns a running guest that needs one core. Its UUID follows from its name.
func Guest(name string, memory int64) *pb.VMReport {
	return &pb.VMReport{
		Uuid: uuid.NewSHA1(uuid.Nil, []byte(name)).String(), Name: name, State: pb.VMState_VM_STATE_RUNNING,
		Need: 1, SmoothedNeed: 1, Confidence: 1, Vcpus: 1, Memory: memory, Footprint: memory,
		Facts: &pb.VMFacts{Type: "pvh", Can: &pb.Capabilities{Move: true, Start: true, Stop: true, Resize: true}},
	}
}
