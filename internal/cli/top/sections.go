package top

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// satisfied is the yield below which a VM is starved.
const satisfied = 0.99

// section is a table, its most urgent rows first.
type section struct {
	// key shows this section alone.
	key    byte
	header []any
	rows   []row
	// unfetched counts the rows that the cluster has beyond these.
	unfetched int
}

type row struct {
	warn  bool
	cells []any
}

func (s *section) add(warn bool, cells ...any) { s.rows = append(s.rows, row{warn, cells}) }

func (p *Picture) sections() []section {
	return []section{p.hostSection(), p.vmSection(), p.moveSection(), p.jobSection(), p.eventSection()}
}

func (p *Picture) hostSection() section {
	s := section{key: 'h', header: []any{"HOST", "STATE", "VMS", "YIELD", "LOAD", "NEED/CORES", "MEMORY"}}
	wellness := func(host *pb.Host) float64 {
		if host.GetStale() && host.GetState() != pb.HostState_HOST_STATE_STANDBY {
			return -1
		}
		return host.GetMinYield()
	}
	for _, host := range slices.SortedStableFunc(slices.Values(p.hosts), func(a, b *pb.Host) int { return cmp.Compare(wellness(a), wellness(b)) }) {
		state, yield, cpu := listing.Word(host.GetState()), decimal(host.GetMinYield()), host.GetLoad().GetCpu()
		if host.GetState() == pb.HostState_HOST_STATE_STANDBY {
			yield = ""
		} else if host.GetStale() {
			state, yield = state+", silent", ""
		}
		s.add(wellness(host) < satisfied, host.GetName(), state, host.GetVms(), yield, bar(host.GetNeed(), cpu),
			decimal(host.GetNeed())+"/"+decimal(cpu), units.FormatSize(host.GetMemoryUsed())+"/"+units.FormatSize(host.GetMemory()))
	}
	return s
}

func (p *Picture) vmSection() section {
	s := section{key: 'v', header: []any{"VM", "HOST", "YIELD", "NEED", "USE", "CAP", "MEMORY", "JOB"}}
	if len(p.vms) == mostRows {
		s.unfetched = max(0, int(p.overview.GetVms())-mostRows)
	}
	for _, vm := range p.vms {
		report := vm.GetReport()
		if report == nil || vm.GetStale() {
			s.add(false, vm.GetName(), vm.GetHost(), "", "", "", "", "", vm.GetJob())
			continue
		}
		s.add(vm.GetYield() < satisfied, vm.GetName(), vm.GetHost(), listing.Estimated(report, vm.GetYield()), listing.Estimated(report, report.GetNeed()),
			decimal(report.GetUse()), listing.Cap(report.GetCap()), memory(report), vm.GetJob())
	}
	return s
}

func (p *Picture) moveSection() section {
	s := section{key: 'm', header: []any{"MOVE", "FROM", "TO", "STATE", "BYTES", "WHY"}}
	for _, m := range p.overview.GetMigrations() {
		s.add(m.GetError() != "", m.GetVmName(), m.GetSource(), m.GetTarget(), listing.Word(m.GetPhase()),
			units.FormatSize(m.GetBytes())+"/"+units.FormatSize(m.GetEstimate()), cmp.Or(m.GetError(), m.GetReason()))
	}
	if round := p.overview.GetLastRound(); round.GetAdviceId() != "" {
		for _, m := range round.GetMoves() {
			s.add(false, m.GetVmName(), m.GetSource(), m.GetTarget(), "advised", units.FormatSize(m.GetBytes()), m.GetReason())
		}
	}
	return s
}

func (p *Picture) jobSection() section {
	s := section{key: 'j', header: []any{"JOB", "STATE", "OWNER", "TASKS", "YIELD", "WHY"}}
	for _, job := range p.jobs {
		if !enum.JobEnded(job.GetState()) {
			s.add(false, job.GetName(), listing.Word(job.GetState()), job.GetOwner(), job.GetTasks(), listing.JobYield(job), job.GetReason())
		}
	}
	return s
}

func (p *Picture) eventSection() section {
	s := section{key: 'e', header: []any{"TIME", "EVENT", "SUBJECT", "MESSAGE"}}
	for _, event := range slices.Backward(p.events) {
		s.add(false, event.GetTime().AsTime().Local().Format(time.TimeOnly), event.GetKind(), event.GetSubject(), event.GetMessage())
	}
	return s
}

// memory is what a VM holds, after what it uses if it says so.
func memory(report *pb.VMReport) string {
	if report.GetMemoryDemand() == 0 {
		return units.FormatSize(report.GetMemory())
	}
	return units.FormatSize(report.GetMemoryDemand()) + "/" + units.FormatSize(report.GetMemory())
}

func decimal(value float64) string { return fmt.Sprintf("%.2f", value) }

// bar draws a need against a capacity, and ends in "+" if it is the larger.
func bar(need, capacity float64) string {
	const width = 12
	if capacity <= 0 {
		return ""
	}
	filled := int(min(1, max(0, need/capacity))*width + 0.5)
	text := strings.Repeat("█", filled) + strings.Repeat("░", width-filled)
	if need*satisfied > capacity {
		text += "+"
	}
	return text
}
