package planreport

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strconv"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// WriteText prints a summary, each host before and after, the VMs and the moves.
func WriteText(w io.Writer, problem sched.Problem, plan sched.Plan) error {
	before, err := sched.Evaluate(problem)
	if err != nil {
		return err
	}
	r := report{bufio.NewWriter(w), problem, before, plan, map[string]sched.Bytes{}}
	for _, shrink := range plan.Shrinks {
		r.shrunk[shrink.VM] = shrink.Memory
	}
	r.summary()
	r.hosts()
	r.vms()
	r.shrinks()
	r.migrations()
	r.stuck()
	return r.out.Flush()
}

type report struct {
	// out keeps the first error for Flush.
	out           *bufio.Writer
	problem       sched.Problem
	before, after sched.Plan
	// shrunk has the sizes that the plan lowers.
	shrunk map[string]sched.Bytes
}

func (r report) summary() {
	minimum, average := decimal(r.after.MinYield), decimal(r.after.AvgYield)
	for _, vm := range r.before.VMs {
		if vm.Host != "" {
			minimum, average = change(decimal(r.before.MinYield), minimum), change(decimal(r.before.AvgYield), average)
			break
		}
	}
	budget := "no budget"
	if r.problem.Budget != nil {
		budget = "budget " + size(*r.problem.Budget)
	}
	fmt.Fprintf(r.out, "Minimum yield  %s (bound %s)\nAverage yield  %s\nMigrated       %s (%s)\nReason         %s\n",
		minimum, decimal(r.after.BudgetBound), average, size(r.after.MigratedBytes), budget, terminal.Safe(r.after.Reason))
}

// table prints rows after an empty line, unless there are none.
func (r report) table(rows int, row func(i int) []any, header ...any) {
	if rows == 0 {
		return
	}
	fmt.Fprintln(r.out)
	table := terminal.NewTable(r.out, header...)
	for i := range rows {
		table.Row(row(i)...)
	}
	_ = table.Flush()
}

type hostLoad struct {
	vms    int
	need   sched.Cores
	memory sched.Bytes
	lowest float64
}

func (l hostLoad) yield() string {
	if l.vms == 0 {
		return "-"
	}
	return decimal(l.lowest)
}

func (r report) loads(plan sched.Plan, shrunk map[string]sched.Bytes) map[string]hostLoad {
	loads := make(map[string]hostLoad, len(r.problem.Hosts))
	for i, a := range plan.VMs {
		load, seen := loads[a.Host]
		if !seen {
			load.lowest = 1
		}
		vm := &r.problem.VMs[i]
		loads[a.Host] = hostLoad{load.vms + 1, load.need + vm.Need, load.memory + cmp.Or(shrunk[vm.Name], vm.Memory), min(load.lowest, a.Yield)}
	}
	return loads
}

func (r report) hosts() {
	before, after := r.loads(r.before, nil), r.loads(r.after, r.shrunk)
	r.table(len(r.problem.Hosts), func(i int) []any {
		host := r.problem.Hosts[i]
		was, is := before[host.Name], after[host.Name]
		return []any{
			host.Name, problemfile.StateName(host.State), change(strconv.Itoa(was.vms), strconv.Itoa(is.vms)),
			change(cores(was.need), cores(is.need)) + " of " + cores(host.Capacity()),
			change(size(was.memory), size(is.memory)) + " of " + size(host.Memory), change(was.yield(), is.yield()),
		}
	}, "HOST", "STATE", "VMS", "NEED", "MEMORY", "LOWEST YIELD")
}

func (r report) vms() {
	r.table(len(r.after.VMs), func(i int) []any {
		vm, was, is := &r.problem.VMs[i], r.before.VMs[i], r.after.VMs[i]
		host, yield := is.Host+" (new)", decimal(is.Yield)
		if vm.Host != "" {
			host = change(vm.Host, is.Host)
		}
		if was.Host != "" {
			yield = change(decimal(was.Yield), yield)
		}
		return []any{vm.Name, host, change(size(vm.Memory), size(cmp.Or(r.shrunk[vm.Name], vm.Memory))), cores(vm.Need), cores(is.CPU), yield}
	}, "VM", "HOST", "MEMORY", "NEED", "CPU", "YIELD")
}

func (r report) shrinks() {
	r.table(len(r.after.Shrinks), func(i int) []any {
		shrink := r.after.Shrinks[i]
		return []any{shrink.VM, size(shrink.Memory), shrink.Reason}
	}, "SHRINK", "TO", "REASON")
}

func (r report) migrations() {
	r.table(len(r.after.Migrations), func(i int) []any {
		m := r.after.Migrations[i]
		return []any{i + 1, m.VM, m.From, m.To, size(m.Bytes), m.Reason}
	}, "MOVE", "VM", "FROM", "TO", "SIZE", "REASON")
}

func (r report) stuck() {
	r.table(len(r.after.Stuck), func(i int) []any {
		return []any{r.after.Stuck[i].VM, r.after.Stuck[i].Reason}
	}, "STUCK", "REASON")
}

func change(before, after string) string {
	if before == after {
		return after
	}
	return before + " -> " + after
}

func decimal(yield float64) string  { return strconv.FormatFloat(yield, 'f', 3, 64) }
func cores(cpu sched.Cores) string  { return strconv.FormatFloat(float64(cpu), 'f', 2, 64) }
func size(bytes sched.Bytes) string { return units.FormatSize(int64(bytes)) }
