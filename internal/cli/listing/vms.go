package listing

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// VMs prints a row for each VM.
func VMs(w io.Writer, vms []*pb.VM) error {
	table := terminal.NewTable(w, "VM", "HOST", "STATE", "NEED", "USE", "YIELD", "CAP", "MEMORY", "JOB", "NOTES")
	for _, vm := range vms {
		r := vm.Report
		var need, use, yield string
		if r != nil {
			need, use, yield = decimal(r.Need), decimal(r.Use), decimal(vm.Yield)
		}
		table.Row(vm.Name, vm.Host, vmState(vm), need, use, yield,
			Cap(r.GetCap()), unlessZero(r.GetFootprint(), units.FormatSize), vm.Job, notes(vm))
	}
	return table.Flush()
}

// Estimated prints a VM's need or yield, after a ~ if that is only an estimate.
func Estimated(report *pb.VMReport, figure float64) string {
	if report.GetNeedAtMost() > 0 {
		return "~" + decimal(figure)
	}
	return decimal(figure)
}

func vmState(vm *pb.VM) string {
	switch {
	case vm.Stage != pb.Stage_STAGE_UNSPECIFIED:
		return Word(vm.Stage)
	case vm.Stopped:
		return "stopped"
	case vm.Stale:
		return "unknown"
	case vm.MovingTo != "":
		return "moving to " + vm.MovingTo
	}
	return Word(vm.Report.GetState())
}

func notes(vm *pb.VM) string {
	var notes []string
	for note, holds := range map[string]bool{
		"went down with " + vm.FailedHost: vm.FailedHost != "",
		"pinned":                          vm.Pinned && !vm.ExceptDrain, "pinned except for drains": vm.ExceptDrain, "ignored": vm.Ignored, "restart": vm.Restart,
		"autostart": vm.Autostart, "owner " + vm.Report.GetFacts().GetOwner(): vm.Report.GetFacts().GetOwner() != "",
		"service": vm.Class == pb.Class_CLASS_SERVICE, "batch": vm.Class == pb.Class_CLASS_BATCH && vm.Job == "",
		fmt.Sprint("priority ", vm.Priority): vm.Priority != 1, "guarantee " + decimal(vm.Guarantee): vm.Guarantee > 0,
		"expendable": vm.Expendable, "for the service of its host": vm.Errand == pb.Errand_ERRAND_SERVICE,
		"rebooting": vm.Errand == pb.Errand_ERRAND_REBOOT, "did not start": vm.Stopped && vm.StartError != "",
		"need and yield estimated": vm.Report.GetNeedAtMost() > 0,
		"short of memory":          vm.Report.GetShortOfMemory(), "oversized": vm.Report.GetOversized(),
		"shrunk": vm.Report.GetBalloon().GetShrunk() != "", "uses " + units.FormatSize(vm.Report.GetMemoryDemand()): vm.Report.GetMemoryDemand() > 0,
	} {
		if holds {
			notes = append(notes, note)
		}
	}
	slices.Sort(notes)
	return strings.Join(notes, ", ")
}

// VM prints one VM.
func VM(w io.Writer, vm *pb.VM) error {
	table := terminal.NewTable(w)
	table.Row("VM:", vm.Name)
	table.Row("UUID:", vm.Uuid)
	table.Row("Host:", vm.Host)
	table.Row("State:", vmState(vm))
	if vm.Stopped && vm.StartError != "" {
		table.Row("Last start:", vm.StartError)
	}
	if r := vm.Report; r != nil {
		table.Row("Yield:", Estimated(r, vm.Yield))
		table.Row("Planned yield:", decimal(vm.PlannedYield))
		table.Row("Need:", fmt.Sprintf("%s cores now, %.2f smoothed, confidence %.2f, on %s", Estimated(r, r.Need), r.SmoothedNeed, r.Confidence, units.Count(r.Vcpus, "vCPU")))
		if r.NeedAtMost > 0 {
			table.Row("Not measured:", fmt.Sprintf("it needs %.2f to %.2f cores, so its yield is %.2f to 1.00", r.Use, r.NeedAtMost, r.Use/r.NeedAtMost))
		}
		table.Row("CPU:", fmt.Sprintf("%.2f cores allocated, %.2f used", r.Allocation, r.Use))
		table.Row("Protected:", yesNo(r.Protected))
		table.Row("Cap:", Cap(r.Cap))
		table.Row("Operator's cap:", Cap(r.OperatorCap))
		table.Row("Weight:", r.Weight)
		table.Row("Memory:", fmt.Sprintf("%s, %s with overhead", units.FormatSize(r.Memory), units.FormatSize(r.Footprint)))
		memoryRows(table, vm)
	}
	table.Row("Class:", Word(vm.Class))
	table.Row("Stated need:", unlessZero(vm.StatedNeed, decimal))
	table.Row("Priority:", vm.Priority)
	table.Row("Guarantee:", unlessZero(vm.Guarantee, decimal))
	table.Row("Job:", vm.Job)
	table.Row("Notes:", notes(vm))
	for _, tie := range vm.Report.GetFacts().GetTies() {
		if !slices.Contains(vm.Lifted, tie.Name) {
			table.Row("Tie:", tie.Name)
		}
	}
	for _, name := range vm.Lifted {
		table.Row("Lifted tie:", name)
	}
	table.Row("Can move:", strings.TrimSuffix(yesNo(vm.Immovable == "")+": "+vm.Immovable, ": "))
	return errors.Join(table.Flush(), section(w, vm.Sources, sources))
}

// Rules prints a row for each rule.
func Rules(w io.Writer, rules []*pb.Rule) error {
	table := terminal.NewTable(w, "RULE", "KIND", "VMS", "HOSTS")
	for _, rule := range rules {
		kind := Word(rule.Kind)
		if rule.Zones {
			kind += " by zone"
		}
		if rule.Soft {
			kind += ", soft"
		}
		table.Row(rule.Name, kind, strings.Join(rule.Vms, ", "), strings.Join(rule.Hosts, ", "))
	}
	return table.Flush()
}
