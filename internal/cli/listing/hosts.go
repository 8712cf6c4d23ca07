package listing

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Hosts prints a row for each host.
func Hosts(w io.Writer, hosts []*pb.Host) error {
	table := terminal.NewTable(w, "HOST", "STATE", "VMS", "NEED", "CPU", "MIN YIELD", "MEMORY", "BACKEND", "ZONE")
	for _, h := range hosts {
		table.Row(h.Name, hostState(h), h.Vms, decimal(h.Need), decimal(h.Load.GetCpu()), decimal(h.MinYield), outOf(h.MemoryUsed, h.Memory), h.Facts.GetBackend(), h.Zone)
	}
	return table.Flush()
}

func hostState(h *pb.Host) string {
	state := Word(h.State)
	switch h.Standby.GetStep() {
	case pb.PowerStep_POWER_STEP_EMPTYING, pb.PowerStep_POWER_STEP_STOPPING:
		return state + ", for standby"
	case pb.PowerStep_POWER_STEP_WAKING, pb.PowerStep_POWER_STEP_BOOTING:
		return state + ", waking"
	case pb.PowerStep_POWER_STEP_OFF:
		return state
	default:
	}
	if h.Drain != nil && h.Drain.Left == 0 && !h.Stale {
		state = "drained"
	}
	if h.Stale && h.State != pb.HostState_HOST_STATE_DOWN {
		state += ", silent"
	}
	if h.Step != pb.Step_STEP_UNSPECIFIED {
		state += ", in a cycle"
	}
	return state
}

func speed(h *pb.Host) string {
	if h.SuggestedSpeed == 0 || h.SuggestedSpeed == h.Speed {
		return fmt.Sprint(h.Speed)
	}
	return fmt.Sprintf("%v; a short test suggests %v, where the median host has 1", h.Speed, h.SuggestedSpeed)
}

// Host prints one host and its VMs.
func Host(w io.Writer, h *pb.Host, vms []*pb.VM) error {
	table := terminal.NewTable(w)
	table.Row("Host:", h.Name)
	table.Row("State:", hostState(h))
	table.Row("Zone:", h.Zone)
	table.Row("Speed:", speed(h))
	table.Row("Reserved memory:", unlessZero(h.ReservedMemory, units.FormatSize))
	if h.Standby != nil {
		standbyRows(table, h.Standby)
	}
	if h.Step != pb.Step_STEP_UNSPECIFIED {
		table.Row("Cycle:", Word(h.Step))
	}
	if h.ReportAge != nil {
		table.Row("Agent:", fmt.Sprintf("%s at %s, heard %v ago", h.Version, h.Address, units.FormatDuration(h.ReportAge.AsDuration().Round(100*time.Millisecond))))
		table.Row("Xen:", h.Facts.GetXenVersion()+", "+strings.Join(h.Facts.GetSchedulers(), " and "))
		table.Row("Backend:", strings.TrimSuffix(h.Facts.GetBackend()+": "+h.Facts.GetBackendReason(), ": "))
		if libvirt := h.Facts.GetLibvirt() + h.Facts.GetLibvirtTrouble(); libvirt != "" {
			table.Row("libvirt:", libvirt)
		}
		table.Row("CPU:", fmt.Sprintf("%.2f cores needed of %.2f, minimum yield %.2f", h.Need, h.Load.GetCpu(), h.MinYield))
		table.Row("Memory:", outOf(h.MemoryUsed, h.Memory))
		memoryUseRow(table, h.MemoryUse)
		table.Row("Bridges:", strings.Join(h.Facts.GetBridges(), ", "))
	}
	if dom0 := h.Load.GetDom0(); dom0 != nil {
		table.Row("Dom0:", fmt.Sprintf("%.2f cores, %.2f of them for guests' traffic; %s available", dom0.CpuUse, dom0.NetworkCpu, outOf(dom0.AvailableMemory, dom0.TotalMemory)))
	}
	for _, link := range h.Load.GetLinks() {
		table.Row("Link:", linkText(link))
	}
	for _, mirror := range h.Mirrors {
		table.Row("DRBD:", mirror.Resource+", "+mirror.State)
	}
	for _, file := range h.Boot.GetAutostarts() {
		if file.Aside {
			table.Row("Set aside:", file.Name+", in "+file.Path)
		} else if file.Held {
			table.Row("To be restored:", file.Name+", from "+file.Path)
		} else {
			table.Row("Starts at boot:", file.Name+", from "+file.Path)
		}
	}
	for _, domain := range h.Dying {
		table.Row("Dying domain:", domain.Uuid+", with "+units.FormatSize(domain.Memory))
	}
	if h.Drain != nil {
		table.Row("Drain:", drainProgress(h.Drain))
	}
	for _, stuck := range h.Drain.GetStuck() {
		table.Row("Cannot leave:", stuck.Vm+": "+stuck.Reason)
	}
	if h.Homecoming != nil {
		table.Row("Return:", fmt.Sprintf("%d of %d VMs to come, %d moving", h.Homecoming.Left, h.Homecoming.Total, h.Homecoming.Moving))
	}
	for _, stuck := range h.Homecoming.GetStuck() {
		table.Row("Cannot return:", stuck.Vm+": "+stuck.Reason)
	}
	for _, stayed := range h.Stayed {
		table.Row("Did not return:", stayed)
	}
	for _, problem := range h.Problems {
		table.Row("Problem:", problem)
	}
	return errors.Join(table.Flush(), section(w, h.Sources, sources), section(w, vms, VMs))
}

func standbyRows(table *terminal.Table, s *pb.Standby) {
	summary := fmt.Sprintf("opted in: %s; %.1f hours off so far", yesNo(s.OptedIn), s.Total.AsDuration().Hours())
	if s.BootTime != nil {
		summary += fmt.Sprintf("; wakes in %v", units.FormatDuration(s.BootTime.AsDuration().Round(time.Second)))
	}
	table.Row("Standby:", summary)
	if s.Step != pb.PowerStep_POWER_STEP_UNSPECIFIED {
		table.Row("Power:", Word(s.Step)+": "+s.Reason)
	} else if s.StaysOn != "" {
		table.Row("Stays on:", s.StaysOn)
	}
	if s.Failure != "" {
		table.Row("Problem:", s.Failure)
	}
}

func linkText(link *pb.Link) string {
	switch {
	case !link.Up:
		return link.Name + " down"
	case link.BitsPerSecond > 0:
		return fmt.Sprintf("%s up, %d Mbit/s", link.Name, link.BitsPerSecond/1e6)
	}
	return link.Name + " up"
}
