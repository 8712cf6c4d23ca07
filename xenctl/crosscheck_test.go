package xenctl

import (
	"context"
	"testing"
	"time"
)

// story is what one back end says of a host with only dom0.
type story struct {
	CPU
	host   Host
	dom0   Domain
	vcpu   VCPU
	params Params
}

func (s story) Host(context.Context) (Host, error)               { return s.host, nil }
func (s story) Domains(context.Context) ([]Domain, error)        { return []Domain{s.dom0}, nil }
func (s story) VCPUs(context.Context, DomainID) ([]VCPU, error)  { return []VCPU{s.vcpu}, nil }
func (s story) Params(context.Context, DomainID) (Params, error) { return s.params, nil }

func TestCrossCheckFindsEveryMisreadStructure(t *testing.T) {
	const used = 400 * 24 * time.Hour
	xl := story{
		host: Host{TotalMemory: 64 << 30, Pools: []Pool{{Scheduler: "credit2", CPUs: []int{0, 1}}}},
		dom0: Domain{CPUTime: used, Memory: 1 << 30, MaxVCPUs: 1}, params: Params{Weight: 256},
	}
	honest := xl
	honest.host.TotalMemory += 4096
	honest.dom0.CPUTime, honest.vcpu.CPUTime = used+2*time.Second, used+2*time.Second // xl's float32 is this coarse
	if err := crossCheck(t.Context(), honest, xl, xl.host); err != nil {
		t.Error(err)
	}
	for name, misread := range map[string]func(*story){
		"physinfo":    func(s *story) { s.host.TotalMemory /= 2 },
		"cpupool":     func(s *story) { s.host.Pools = nil },
		"domain info": func(s *story) { s.dom0.MaxVCPUs = 7 },
		"CPU time":    func(s *story) { s.dom0.CPUTime = time.Hour },
		"vCPU info":   func(s *story) { s.vcpu.CPUTime = 0 },
		"parameters":  func(s *story) { s.params = Params{Cap: 256} },
	} {
		wrong := honest
		misread(&wrong)
		if crossCheck(t.Context(), wrong, xl, xl.host) == nil {
			t.Errorf("a misread %s passed", name)
		}
	}
}
