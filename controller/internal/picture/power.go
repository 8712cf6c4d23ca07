package picture

import (
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Standby reports whether the host was emptied and switched off, and has not reported since.
func (h *Host) Standby() bool { return h.State() == pb.HostState_HOST_STATE_STANDBY }

// Power is nil for a host that has never had to do with standby.
func (h *Host) Power() *pb.HostPower { return h.Record.GetPower() }

// StandbyTime is how long a host has been off in standby, in all. One that failed to wake may be on, and does not count.
func (p *Picture) StandbyTime(power *pb.HostPower) time.Duration {
	total := power.GetStandbyTime().AsDuration()
	if power.GetStep() == pb.PowerStep_POWER_STEP_OFF && power.Failure == "" {
		total += max(0, p.Now-power.Since.AsDuration())
	}
	return total
}

// Supposing pictures the cluster as if some hosts in standby had woken, as they last were.
// It is for asking what waking them would gain, and nothing planned on it may be committed.
func (p *Picture) Supposing(woken []*Host) *Picture {
	if len(woken) == 0 {
		return p
	}
	supposed := *p
	supposed.hosts, supposed.Hosts = maps.Clone(p.hosts), slices.Clone(p.Hosts)
	for _, host := range woken {
		record, power := proto.CloneOf(host.Record), host.Power()
		record.Power.Step = pb.PowerStep_POWER_STEP_UNSPECIFIED
		report := &pb.Report{Host: host.Name, Facts: power.Facts, Load: &pb.HostLoad{Cpu: power.Cpu, FreeMemory: power.Memory}}
		supposed.hosts[host.Name] = &Host{Name: host.Name, Record: record, Report: report, Current: true}
	}
	for i, host := range p.Hosts {
		supposed.Hosts[i] = supposed.hosts[host.Name]
	}
	supposed.findMigrations()
	return &supposed
}
