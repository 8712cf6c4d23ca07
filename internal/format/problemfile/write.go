package problemfile

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// WriteJSON writes p so that Read returns it exactly, one host or VM a line.
func WriteJSON(w io.Writer, p sched.Problem) error {
	return writeJSON(w, p, syntax{key: strconv.Quote, name: quoteJSON, size: func(bytes int64) string {
		if bytes%units.MiB == 0 {
			return strconv.FormatInt(bytes/units.MiB, 10)
		}
		return strconv.Quote(units.ExactSize(bytes))
	}})
}

// WriteRegularJSON is WriteJSON for programs, with one type for each key: a size is a number of MiB, and groups are a list.
func WriteRegularJSON(w io.Writer, p sched.Problem) error {
	mib := func(bytes int64) string {
		// Twenty decimals are exact.
		return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(float64(bytes)/units.MiB, 'f', 20, 64), "0"), ".")
	}
	return writeJSON(w, p, syntax{key: strconv.Quote, name: quoteJSON, size: mib, alwaysLists: true})
}

func writeJSON(w io.Writer, p sched.Problem, s syntax) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "{\n  %s", strings.Join(s.settings(p), ",\n  "))
	for _, list := range s.lists(p) {
		fmt.Fprintf(out, ",\n  %q: [", list.key)
		separator := ""
		for i := range list.length {
			fmt.Fprintf(out, "%s\n    %s", separator, list.item(i))
			separator = ","
		}
		fmt.Fprint(out, "\n  ]")
	}
	fmt.Fprint(out, "\n}\n")
	return out.Flush()
}

// WriteYAML writes p so that Read returns it exactly, one host or VM a line.
func WriteYAML(w io.Writer, p sched.Problem) error {
	s := syntax{key: func(key string) string { return key }, name: quoteYAML, size: units.ExactSize}
	out := bufio.NewWriter(w)
	fmt.Fprint(out, strings.Join(s.settings(p), "\n"))
	for _, list := range s.lists(p) {
		fmt.Fprintf(out, "\n%s:", list.key)
		if list.length == 0 {
			fmt.Fprint(out, " []")
		}
		for i := range list.length {
			fmt.Fprintf(out, "\n  - %s", list.item(i))
		}
	}
	fmt.Fprint(out, "\n")
	return out.Flush()
}

// syntax is what differs between JSON and YAML's flow style.
type syntax struct {
	key, name   func(string) string
	size        func(int64) string
	alwaysLists bool
}

// entries collects the "key: value" texts of a mapping.
type entries struct {
	syntax
	texts []string
}

func (e *entries) add(key, value string) { e.addIf(true, key, value) }

func (e *entries) addIf(present bool, key, value string) {
	if present {
		e.texts = append(e.texts, e.key(key)+": "+value)
	}
}

func (e *entries) addGroups(key string, groups []string) {
	if len(groups) == 1 && !e.alwaysLists {
		e.add(key, e.name(groups[0]))
	} else if len(groups) > 0 {
		e.add(key, e.names(groups))
	}
}

func (e *entries) String() string { return "{" + strings.Join(e.texts, ", ") + "}" }

func (s syntax) settings(p sched.Problem) []string {
	e := entries{syntax: s}
	e.add("version", strconv.Itoa(version))
	if p.Budget != nil {
		e.add("budget", s.size(int64(*p.Budget)))
	}
	if p.MaxMoves != nil {
		e.add("max_moves", strconv.Itoa(*p.MaxMoves))
	}
	e.addIf(p.MinGain != 0, "min_gain", number(p.MinGain))
	e.addIf(p.Noise != 0, "noise", number(p.Noise))
	e.addIf(p.Scope != sched.ForYield, "scope", s.name(scopeNames[p.Scope]))
	e.add("sharing", s.name(sharingNames[p.Sharing]))
	e.addIf(p.ExactNames, "exact_names", "true")
	e.addIf(p.SpareHosts != 0, "spare_hosts", strconv.Itoa(p.SpareHosts))
	e.addIf(p.SpareByZone, "n_plus_one_zones", "true")
	return e.texts
}

type list struct {
	key    string
	length int
	item   func(i int) string
}

func (s syntax) lists(p sched.Problem) []list {
	return []list{
		{"hosts", len(p.Hosts), func(i int) string { return s.host(p.Hosts[i]) }},
		{"vms", len(p.VMs), func(i int) string { return s.vm(p.VMs[i]) }},
	}
}

func (s syntax) host(host sched.Host) string {
	e := entries{syntax: s}
	e.add("name", s.name(host.Name))
	e.add("cpu", number(host.CPU))
	e.add("memory", s.size(int64(host.Memory)))
	e.addIf(host.State != sched.Up, "state", s.name(StateName(host.State)))
	e.addIf(host.Zone != "", "zone", s.name(host.Zone))
	e.addIf(host.Speed != 0, "speed", number(host.Speed))
	return e.String()
}

func (s syntax) vm(vm sched.VM) string {
	e := entries{syntax: s}
	e.add("name", s.name(vm.Name))
	e.add("cpu", number(vm.Need))
	e.add("memory", s.size(int64(vm.Memory)))
	e.addIf(vm.MinMemory != 0, "memory_min", s.size(int64(vm.MinMemory)))
	e.addIf(vm.Host != "", "host", s.name(vm.Host))
	e.addIf(vm.Job != "", "job", s.name(vm.Job))
	e.addIf(vm.Pinned, "pinned", "true")
	e.addGroups("apart", vm.Apart)
	e.addGroups("apart_zones", vm.ApartZones)
	e.addGroups("soft_apart", vm.SoftApart)
	e.addGroups("soft_apart_zones", vm.SoftApartZones)
	e.addIf(vm.Together != "", "together", s.name(vm.Together))
	e.addIf(len(vm.Allowed) > 0, "allowed", s.names(vm.Allowed))
	e.addIf(len(vm.Avoid) > 0, "avoid", s.names(vm.Avoid))
	e.addIf(len(vm.Prefer) > 0, "prefer", s.names(vm.Prefer))
	e.addIf(vm.Expendable, "expendable", "true")
	e.addIf(vm.VCPUs != 0, "vcpus", strconv.Itoa(vm.VCPUs))
	e.addIf(vm.Priority != 0, "priority", number(vm.Priority))
	e.addIf(vm.Guarantee != 0, "guarantee", number(vm.Guarantee))
	e.addIf(vm.MoveCost != 0, "move_cost", s.size(int64(vm.MoveCost)))
	e.addIf(vm.Class != sched.ClassDefault, "class", s.name(classNames[vm.Class]))
	e.addIf(vm.Weight != 0, "weight", number(vm.Weight))
	return e.String()
}

func (s syntax) names(names []string) string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = s.name(name)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// number avoids exponents, some of which YAML 1.1 readers take for text.
func number[T ~float64](x T) string { return strconv.FormatFloat(float64(x), 'f', -1, 64) }

var (
	plainName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9._-]*$`)
	yamlWord  = regexp.MustCompile(`^(?i:null|true|false|yes|no|on|off|y|n)$`)
)

// quoteYAML quotes a name unless every YAML reader takes it for text. Go's escapes are all YAML's too.
func quoteYAML(name string) string {
	if plainName.MatchString(name) && !yamlWord.MatchString(name) {
		return name
	}
	return strconv.Quote(name)
}

// quoteJSON escapes more than encoding/json does: all that could drive a terminal.
func quoteJSON(name string) string {
	quoted := []byte{'"'}
	for _, r := range name {
		switch {
		case r == '"' || r == '\\':
			quoted = append(quoted, '\\', byte(r))
		case strconv.IsPrint(r):
			quoted = append(quoted, string(r)...)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				quoted = fmt.Appendf(quoted, `\u%04x`, unit)
			}
		}
	}
	return string(append(quoted, '"'))
}
