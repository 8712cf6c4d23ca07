// Package trace reads workload traces: PlanetLab and Bitbrains folders, the Standard Workload
// Format, the output of xentop and Prometheus, and CSV in many layouts. It tells them apart by their content.
//
// Samples wait in a temporary file once they outgrow a few megabytes, so memory
// follows the number of VMs and the longest series, not the size of the trace.
//
// # Formats
//
// The format is told from the content. Any file may be gzipped, a folder may be a tar archive, and
// - is standard input.
//
//   - PlanetLab. What is read: a folder with a file for each VM: percent of one core, every 5
//     minutes. A VM has --vm-memory (1 GiB). In a folder of days, the days play one after another,
//     each with its own VMs.
//   - Bitbrains. What is read: a folder with a file for each VM. The need is its cores times its
//     CPU percentage, up to 100%. Its memory is the most that was provisioned.
//   - Standard Workload Format. What is read: Submit time, run time, processors, CPU time, the
//     larger of the two memories, and the requested time.
//   - CSV. What is read: Rows of time, VM, CPU and memory, in any order. Grafana's
//     Series;Time;Value is such a table.
//   - CSV with a column for each VM. What is read: Grafana's export: the time first, then CPU. A
//     title like {vm="web"} names web.
//   - rrd2csv. What is read: the sum of a VM's cpu0, cpu1 and so on, and its memory. Hosts and
//     control domains are left out.
//   - xentop -b. What is read: CPU(%) and MEM(k), without Domain-0. Stamp each line, or run date
//     before each xentop -b -i 2; otherwise samples are --interval (3 s) apart. Frames that are
//     all zeros, as xentop's first is, are left out. Use -f, or names are cut to ten letters.
//   - Prometheus. What is read: the JSON of query_range, with one series of cores for each VM, of
//     up to 256 MiB. The first of the labels vm, vm_name, domain, domain_name, domainname, guest,
//     name_label, name, uuid and instance names it. Counters, and series for each vCPU, are
//     refused.
//   - Azure's vm_cpu_readings, Alibaba's machine_usage and container_usage. What is read: the mean
//     CPU, as percent of one core, since these files give no sizes.
//
// A VM lives from its first sample to a step after its last, and a sample holds until the next.
// The step is the median time between a VM's samples. Of two rows for one VM and time, the last
// counts.
//
//   - Columns. Accepted: By title, in any order, among other columns: time or timestamp (or date
//     and time), vm or name, cpu, and if known memory. Without a header, exactly those four.
//   - CPU. Accepted: Cores, or percent of a core with % in the title or the cell, or with
//     --cpu-unit percent. Beside a vcpus column, percent of those.
//   - Memory. Accepted: MiB, or a unit in the title or the cell.
//   - Time. Accepted: Seconds, or ms, min or h in the title; Unix times; a spreadsheet's day
//     numbers; dates in ISO form, with slashes, dots or English month names, with or without a
//     zone or AM/PM.
//   - Layout. Accepted: Commas, semicolons, tabs, bars or spaces; up to 100 lines above the
//     header; empty rows, # comments and rows of totals.
//   - Text. Accepted: UTF-8, UTF-16, UTF-32 or Windows-1252; any line ends; decimal commas, and
//     groups of thousands.
//
// 01/02/2024 and 1,234 are read the way that the other rows prove. If none does, the error names
// the line and the value, and --date-order or --decimal-mark settles it.
//
// Samples go to a temporary file, at 24 bytes each, so memory does not grow with a trace's length
// beyond one VM's series. A trace may have 200,000 VMs, 2 million steps, 10 million samples of one
// VM or 10 million jobs, and lines of 64 KiB.
package trace
