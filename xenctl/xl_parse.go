package xenctl

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A row starts with a name, which may hold spaces and digits, so rows are matched from the right.
var (
	domainRow = regexp.MustCompile(`^(.*[^ ]|) +(\d+) +(\d+) +(\d+) {5}[r-][b-]([p-])([s-])(.)([d-]) +(\d+\.\d) ([0-9a-f-]{36}) +\S+ (.*)$`)
	vcpuRow   = regexp.MustCompile(` (\d+) +(\d+) +(?:\d+|-) +([r-])([b-])([p-]) +(\d+\.\d)  (\S+) / \S+$`)
	paramsRow = regexp.MustCompile(` (\d+) +(\d+) +(\d+)$`)
	poolRow   = regexp.MustCompile(`\d +(\w+) +y +\d+$`)
	dom0Size  = regexp.MustCompile(`(^| )dom0[-_]mem=`)
	progress  = regexp.MustCompile(`^(xc: (info|progress)|Saving to|Loading new|Savefile contains|Parsing config|migration target: Ready|$)`)
)

const maxCPUs = 16384

// numbers converts fields, and keeps the first error.
type numbers struct{ err error }

func (n *numbers) parse(field string, base, bits int) uint64 {
	value, err := strconv.ParseUint(field, base, bits)
	if n.err == nil {
		n.err = err
	}
	return value
}

func (n *numbers) uint16(field string) uint16 { return uint16(n.parse(field, 10, 16)) }
func (n *numbers) mib(field string) Bytes     { return Bytes(n.parse(field, 10, 40)) << 20 }

// tenths reads seconds with one decimal.
func (n *numbers) tenths(field string) time.Duration {
	return time.Duration(n.parse(strings.Replace(field, ".", "", 1), 10, 36)) * time.Second / 10
}

// rows drops the heading.
func rows(output string) []string { return strings.Split(strings.TrimSuffix(output, "\n"), "\n")[1:] }

func unreadable(command, text string) error {
	return fmt.Errorf("cannot read this from xl %s: %.200q", command, text)
}

// parseInfo reads xl info.
func parseInfo(output string) (Host, error) {
	info := map[string]string{}
	for line := range strings.Lines(output) {
		key, value, _ := strings.Cut(line, ":")
		info[strings.TrimSpace(key)] = strings.TrimSpace(value)
	}
	var n numbers
	host := Host{
		XenVersion:  info["xen_version"],
		MigratesPV:  strings.Contains(info["virt_caps"], "shadow"),
		UnsizedDom0: !dom0Size.MatchString(info["xen_commandline"]),
		TotalMemory: n.mib(info["total_memory"]),
		FreeMemory:  n.mib(info["free_memory"]),
	}
	host.ThreadsPerCore = int(n.uint16(cmp.Or(info["threads_per_core"], "1")))
	for word := range strings.SplitSeq(info["hw_caps"], ":") {
		host.CPUFeatures = append(host.CPUFeatures, uint32(n.parse(word, 16, 32)))
	}
	if n.err != nil || host.XenVersion == "" {
		return Host{}, unreadable("info", output)
	}
	return host, nil
}

// parseDomains reads xl list -v -c, which lacks MaxVCPUs. A long pool name runs into the column before it.
func parseDomains(output string, pools []Pool) ([]Domain, error) {
	var domains []Domain
	var n numbers
	unfinished := "" // the first lines of a name that holds newlines
	for _, row := range rows(output) {
		field := domainRow.FindStringSubmatch(row)
		if field == nil {
			unfinished += row + "\n"
			continue
		}
		d := Domain{
			Name: unfinished + field[1], ID: DomainID(n.uint16(field[2])), Memory: n.mib(field[3]),
			OnlineVCPUs: int(n.uint16(field[4])), CPUTime: n.tenths(field[9]), UUID: field[10],
			State: domainState(field[8] == "d", field[6] == "s", field[7] == "s", field[5] == "p"),
		}
		if d.Name == "(null)" {
			d.Name = ""
		}
		d.Migration = MigrationOf(d.Name)
		longest := 0
		for _, pool := range pools {
			if strings.HasSuffix(field[11], pool.Name) && len(pool.Name) > longest {
				d.Pool, longest = pool.ID, len(pool.Name)
			}
		}
		domains, unfinished = append(domains, d), ""
	}
	if unfinished != "" || n.err != nil || len(domains) == 0 {
		return nil, unreadable("list", output)
	}
	return domains, nil
}

func domainState(dying, shutdown, suspended, paused bool) DomainState {
	switch {
	case dying, shutdown && !suspended:
		return Dying
	case shutdown:
		return Suspended
	case paused:
		return Paused
	default:
		return Running
	}
}

// listedVCPU is a row of xl vcpu-list.
type listedVCPU struct {
	VCPU
	// affinity is nil for all CPUs.
	affinity []int
}

func parseVCPUs(output string) (map[DomainID][]listedVCPU, error) {
	vcpus := map[DomainID][]listedVCPU{}
	var n numbers
	unfinished := false
	for _, row := range rows(output) {
		field := vcpuRow.FindStringSubmatch(row)
		unfinished = field == nil
		if unfinished {
			continue
		}
		v := listedVCPU{VCPU: VCPU{Running: field[3] == "r", Blocked: field[4] == "b", Online: field[5] != "p", CPUTime: n.tenths(field[6])}}
		if field[7] != "all" && field[7] != "none" {
			v.affinity = n.cpus(field[7])
		}
		id := DomainID(n.uint16(field[1]))
		vcpus[id] = append(vcpus[id], v)
	}
	if unfinished || n.err != nil {
		return nil, unreadable("vcpu-list", output)
	}
	return vcpus, nil
}

// cpus reads a list like 0,2-5.
func (n *numbers) cpus(list string) []int {
	var cpus []int
	for part := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' }) {
		first, last, isRange := strings.Cut(part, "-")
		if !isRange {
			last = first
		}
		for cpu, end := n.parse(first, 10, 14), n.parse(last, 10, 14); cpu <= end && len(cpus) < maxCPUs; cpu++ {
			cpus = append(cpus, int(cpu))
		}
	}
	return cpus
}

// parseParams reads xl sched-credit -d, or xl sched-credit2 -d.
func parseParams(output string) (Params, error) {
	if field := paramsRow.FindStringSubmatch(strings.TrimSpace(output)); field != nil {
		var n numbers
		if params := (Params{n.uint16(field[2]), CapPercent(n.uint16(field[3]))}); n.err == nil {
			return params, nil
		}
	}
	return Params{}, unreadable("sched-credit", output)
}

// parsePools completes pools that have an id and a name, in rising order of id,
// from xl cpupool-list and xl cpupool-list -c, which list them in that order too.
func parsePools(summary, cpuLists string, pools []Pool) error {
	summaries, lists := rows(summary), rows(cpuLists)
	if len(summaries) != len(pools) || len(lists) != len(pools) {
		return unreadable("cpupool-list", summary)
	}
	var n numbers
	for i := range pools {
		field := poolRow.FindStringSubmatch(summaries[i])
		list, named := strings.CutPrefix(lists[i], pools[i].Name)
		pools[i].CPUs = n.cpus(strings.TrimSpace(list))
		if field == nil || !named || n.err != nil {
			return unreadable("cpupool-list", summaries[i]+"\n"+lists[i])
		}
		pools[i].Scheduler = field[1]
	}
	return nil
}
