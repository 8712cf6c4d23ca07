package listing

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Sizes prints the VMs that say what they use, those whose right size would free most first.
func Sizes(w io.Writer, all []*pb.VM) error {
	vms := slices.DeleteFunc(slices.Clone(all), func(vm *pb.VM) bool { return vm.Report.GetMemoryDemand() == 0 || vm.Stale })
	if len(vms) == 0 {
		Linef(w, "No VM says how much memory it uses. Install vcsched-guest in Linux guests.")
		return nil
	}
	slices.SortStableFunc(vms, func(a, b *pb.VM) int { return cmp.Compare(frees(b.Report), frees(a.Report)) })
	var freed int64
	table := terminal.NewTable(w, "VM", "HOST", "SIZE", "HOLDS", "USES", "PEAK", "WATCHED", "ADVICE")
	for _, vm := range vms {
		r := vm.Report
		freed += frees(r)
		table.Row(vm.Name, vm.Host, units.FormatSize(fullSize(r)), units.FormatSize(r.Memory), units.FormatSize(r.MemoryDemand),
			units.FormatSize(r.MemoryPeak), units.FormatDuration(r.MemoryWatched.AsDuration()), sizeAdvice(r))
	}
	err := table.Flush()
	Linef(w, "%d of %s report. The advice %s, and holds only if their busiest times were watched.", len(vms), units.Count(len(all), "VM"), saving(freed))
	return err
}

func fullSize(r *pb.VMReport) int64 { return cmp.Or(r.Balloon.GetSize(), r.Memory) }

func frees(r *pb.VMReport) int64 { return fullSize(r) - cmp.Or(r.RightSize, fullSize(r)) }

func saving(bytes int64) string {
	if bytes < 0 {
		return "would take " + units.FormatSize(-bytes) + " more"
	}
	return "would free " + units.FormatSize(bytes)
}

func sizeAdvice(r *pb.VMReport) string {
	if r.RightSize == 0 {
		return ""
	}
	return units.FormatSize(r.RightSize) + " " + saving(frees(r))
}

func memoryRows(table *terminal.Table, vm *pb.VM) {
	r, uses := vm.Report, ""
	if r.MemoryDemand > 0 {
		uses = fmt.Sprintf("%s, as of %v ago; %s at most in %v", units.FormatSize(r.MemoryDemand), units.FormatDuration(r.MemoryDemandAge.AsDuration()),
			units.FormatSize(r.MemoryPeak), units.FormatDuration(r.MemoryWatched.AsDuration()))
	}
	table.Row("Guest says it uses:", uses)
	if r.RightSize > 0 {
		table.Row("Right size:", sizeAdvice(r))
	}
	if vm.MemoryMin > 0 {
		table.Row("May shrink to:", units.FormatSize(vm.MemoryMin))
	}
	if why := r.Balloon.GetShrunk(); why != "" {
		table.Row("Shrunk:", "from "+units.FormatSize(r.Balloon.Size)+", "+why)
	}
	if why := r.Balloon.GetLeftAlone(); why != "" {
		table.Row("Cannot shrink now:", why)
	}
	cost := "about " + units.FormatSize(vm.MoveBytes)
	if vm.DirtyBytesPerSecond > 0 {
		cost += "; it dirtied " + units.FormatSize(vm.DirtyBytesPerSecond) + "/s during its last"
	}
	table.Row("A move sends:", cost)
}

func memoryUseRow(table *terminal.Table, use *pb.MemoryUse) {
	if use == nil {
		return
	}
	text := fmt.Sprintf("%s used, by the word of %s", outOf(use.Needed, use.Given), units.Count(use.Vms, "VM"))
	if use.Shrunk > 0 {
		text += "; shrunk by " + units.FormatSize(use.Shrunk)
	}
	if use.Freeable != 0 {
		text += "; 'vcsched vm sizes' has advice that " + saving(use.Freeable)
	}
	table.Row("Guest memory:", text)
}

func downtime(m *pb.Migration) string {
	if m.Downtime == nil {
		return ""
	}
	return units.FormatDuration(m.Downtime.AsDuration().Round(10 * time.Millisecond))
}
