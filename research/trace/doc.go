// Package trace reads workload traces: PlanetLab and Bitbrains folders, the Standard Workload
// Format, the output of xentop, virt-top and Prometheus, and CSV in many layouts. It tells them apart by their content.
//
// Samples wait in a temporary file once they outgrow a few megabytes, so memory
// follows the number of VMs and the longest series, not the size of the trace.
//
// # Formats
//
// The format is told from the content. Any file may be gzipped, a folder may be a tar archive, and
// - is standard input.
//
// PlanetLab is a folder with a file for each VM, which has percent of one core every 5 minutes. In a
// folder of days, the days play one after another, each with its own VMs. Bitbrains also has a file for
// each VM. Its need is its cores times its CPU percentage, and its memory the most that was provisioned.
//
// The Standard Workload Format gives each job's submit time, run time, processors, CPU time and
// requested time, and two memories, of which the larger counts.
//
// A table has a row for each sample, in any order, or a column for each VM, as Grafana and rrd2csv
// write. A title like {vm="web"} names web. Of rrd2csv, a VM's need is the sum of its cpu0, cpu1 and so
// on. Azure's and Alibaba's tables give no sizes, so their mean CPU counts as percent of one core.
//
// Of xentop -b, CPU(%) and MEM(k) are read. Samples are [Options.Interval] apart, unless each line is
// stamped or date runs before each frame. Frames that are all zeros, as xentop's first is, are left out.
//
// Of virt-top --csv, each domain's %CPU, which is of the whole host, and its memory are read. The first row
// has no use yet. Its times have no date, so one that falls back by over half a day begins the next.
//
// Prometheus's query_range gives JSON, here of up to 256 MiB, with one series of cores for each VM. The
// first of the labels vm, vm_name, domain, domain_name, domainname, guest, name_label, name, uuid and
// instance names it. Counters, and series for each vCPU, are refused.
//
// Series of one name are one VM if they have one UUID. Without UUIDs, those of different hosts, labels or
// files are one VM unless they run side by side: for most of the shorter, or for over 15 minutes.
// A control domain is left out.
//
// A VM lives from its first sample to a step after its last, and a sample holds until the next.
// The step is the median time between a VM's samples. Of two rows for one VM and time, the last
// counts.
//
// # Tables
//
// Columns are found by title, in any order and among others: time (or date and time), vm, cpu and, if
// known, memory. Without a header they are exactly those four. Cells are separated by commas, semicolons,
// tabs, bars or spaces. Up to 100 lines above the header, empty rows, # comments and totals are skipped.
//
// CPU is in cores, or in percent with % in the title or the cell. Beside a vcpus column, it is percent of
// those. Memory is in MiB, unless the title or the cell has a unit. Numbers may have a decimal comma, and
// groups of thousands. A time is in seconds or the title's unit, a Unix time, a spreadsheet's day number,
// or a date in one of the layouts of clock.go.
//
// 01/02/2024 and 1,234 are read the way that the other rows prove. If none does, the error names
// the line and the value, and --date-order or --decimal-mark settles it.
//
// Samples go to a temporary file, at 24 bytes each, so memory does not grow with a trace's length
// beyond one VM's series. A trace may have 200,000 VMs, 2 million steps, 10 million samples of one
// VM or 10 million jobs, and lines of 64 KiB.
package trace
