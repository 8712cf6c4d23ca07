// Package problemfile reads and writes planning problems as YAML or JSON.
// docs/problem-files.md describes the format.
package problemfile

import (
	"io"
	"os"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/strictyaml"
	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// version is the format that this package reads and writes.
const version = 1

const (
	maxFileBytes = 512 * units.MiB
	maxHosts     = 1_000_000
	maxVMs       = 4_000_000
)

// The words for each value. One that is empty stands for an absent key.
var (
	stateNames   = []string{sched.Up: "up", sched.Cordoned: "cordoned", sched.Draining: "draining", sched.Down: "down"}
	scopeNames   = []string{sched.ForYield: "yield", sched.ForRules: "rules", sched.ForRoom: "room"}
	classNames   = []string{sched.ClassAuto: "auto", sched.ClassService: "service", sched.ClassBatch: "batch"}
	sharingNames = []string{sched.SharingEqual: "equal", sched.SharingProtective: "protective"}
)

// StateName is how a problem file spells a host's state.
func StateName(state sched.HostState) string { return stateNames[state] }

type (
	value = strictyaml.Value
	field = strictyaml.Field
)

// Read reads a problem file. Its errors give name, the line and the cause.
func Read(name string, r io.Reader) (sched.Problem, error) {
	var file reader
	if err := strictyaml.Decode(name, r, maxFileBytes, file.read); err != nil {
		return sched.Problem{}, err
	}
	return file.problem, nil
}

// ReadFile is Read for the file at path.
func ReadFile(path string) (sched.Problem, error) {
	file, err := os.Open(path)
	if err != nil {
		return sched.Problem{}, err
	}
	defer file.Close()
	return Read(path, file)
}

type reader struct {
	problem sched.Problem
	// hostLines has the line of each host's name. It is nil until the hosts are read.
	hostLines map[string]int
	// early holds the references to hosts that come before the hosts.
	early []value
	// nullHosts are the VMs whose host is spelt like YAML's null.
	nullHosts []int
	// alike tells of the first name that is spelt in two ways.
	alike error
}

func (r *reader) read(root value) error {
	if root.IsNull() {
		return textfile.Errorf("", root.Line(), "the file is empty: a problem has hosts and vms")
	}
	p := &r.problem
	err := root.Mapping([]field{
		{Key: "version", Read: checkVersion},
		{Key: "budget", Read: strictyaml.Into(&p.Budget, budget)},
		{Key: "max_moves", Read: strictyaml.Into(&p.MaxMoves, maxMoves)},
		{Key: "min_gain", Read: strictyaml.Into(&p.MinGain, fraction)},
		{Key: "noise", Read: strictyaml.Into(&p.Noise, fraction)},
		{Key: "scope", Read: strictyaml.Into(&p.Scope, oneOf[sched.Scope]("scope", scopeNames))},
		{Key: "sharing", Read: strictyaml.Into(&p.Sharing, oneOf[sched.Sharing]("way of sharing", sharingNames))},
		{Key: "exact_names", Read: strictyaml.Into(&p.ExactNames, value.Bool)},
		{Key: "spare_hosts", Read: strictyaml.Into(&p.SpareHosts, whole(0, sched.MaxSpareHosts))},
		{Key: "n_plus_one_zones", Read: strictyaml.Into(&p.SpareByZone, value.Bool)},
		{Key: "hosts", Read: r.hosts, Required: true},
		{Key: "vms", Read: r.vms},
	})
	if err != nil {
		return err
	}
	if r.alike != nil && !p.ExactNames {
		return r.alike
	}
	for _, reference := range r.early {
		if _, err := r.hostName(reference); err != nil {
			return err
		}
	}
	for _, i := range r.nullHosts {
		if _, known := r.hostLines[p.VMs[i].Host]; !known {
			p.VMs[i].Host = ""
		}
	}
	return nil
}

func (r *reader) hosts(list value) error {
	count := list.Len()
	if count > maxHosts {
		return list.Errorf("more than the limit of %d", maxHosts)
	}
	r.problem.Hosts = slices.Grow(r.problem.Hosts, count)
	r.hostLines = make(map[string]int, count)
	var host sched.Host
	fields := []field{
		{Key: "name", Read: strictyaml.Into(&host.Name, r.oneSpelling("host", uniqueName("host", r.hostLines))), Required: true, Verbatim: true},
		{Key: "cpu", Read: strictyaml.Into(&host.CPU, cores), Required: true},
		{Key: "memory", Read: strictyaml.Into(&host.Memory, summedSize()), Required: true},
		{Key: "state", Read: strictyaml.Into(&host.State, oneOf[sched.HostState]("state", stateNames))},
		{Key: "zone", Read: strictyaml.Into(&host.Zone, r.oneSpelling("zone", optionalName))},
		{Key: "speed", Read: strictyaml.Into(&host.Speed, factor(sched.MinSpeed, sched.MaxSpeed))},
	}
	return list.List(func(item value) error {
		host = sched.Host{}
		err := item.Mapping(fields)
		r.problem.Hosts = append(r.problem.Hosts, host)
		return err
	})
}

func (r *reader) vms(list value) error {
	count := list.Len()
	if count > maxVMs {
		return list.Errorf("more than the limit of %d", maxVMs)
	}
	r.problem.VMs = slices.Grow(r.problem.VMs, count)
	var vm sched.VM
	fields := []field{
		{Key: "name", Read: strictyaml.Into(&vm.Name, uniqueName("VM", make(map[string]int, count))), Required: true, Verbatim: true},
		{Key: "cpu", Read: strictyaml.Into(&vm.Need, cores), Required: true},
		{Key: "memory", Read: strictyaml.Into(&vm.Memory, summedSize()), Required: true},
		{Key: "host", Read: strictyaml.Into(&vm.Host, r.currentHost), Verbatim: true},
		{Key: "job", Read: strictyaml.Into(&vm.Job, r.oneSpelling("job", optionalName))},
		{Key: "pinned", Read: strictyaml.Into(&vm.Pinned, value.Bool)},
		{Key: "apart", Read: strictyaml.Into(&vm.Apart, oneOrList(r.oneSpelling("group", name)))},
		{Key: "together", Read: strictyaml.Into(&vm.Together, r.oneSpelling("group", optionalName))},
		{Key: "allowed", Read: strictyaml.Into(&vm.Allowed, oneOrList(r.hostName))},
		{Key: "avoid", Read: strictyaml.Into(&vm.Avoid, oneOrList(r.hostName))},
		{Key: "priority", Read: strictyaml.Into(&vm.Priority, factor(minPriority, maxPriority))},
		{Key: "guarantee", Read: strictyaml.Into(&vm.Guarantee, cores)},
		{Key: "move_cost", Read: strictyaml.Into(&vm.MoveCost, positive(summedSize()))},
		{Key: "apart_zones", Read: strictyaml.Into(&vm.ApartZones, oneOrList(r.oneSpelling("group", name)))},
		{Key: "soft_apart", Read: strictyaml.Into(&vm.SoftApart, oneOrList(r.oneSpelling("group", name)))},
		{Key: "soft_apart_zones", Read: strictyaml.Into(&vm.SoftApartZones, oneOrList(r.oneSpelling("group", name)))},
		{Key: "class", Read: strictyaml.Into(&vm.Class, oneOf[sched.Class]("class", classNames))},
		{Key: "weight", Read: strictyaml.Into(&vm.Weight, weight)},
		{Key: "memory_min", Read: strictyaml.Into(&vm.MinMemory, positive(summedSize()))},
		{Key: "prefer", Read: strictyaml.Into(&vm.Prefer, oneOrList(r.hostName))},
		{Key: "expendable", Read: strictyaml.Into(&vm.Expendable, value.Bool)},
		{Key: "vcpus", Read: strictyaml.Into(&vm.VCPUs, whole(1, maxCores))},
	}
	return list.List(func(item value) error {
		vm = sched.VM{}
		err := item.Mapping(fields)
		if err == nil && vm.MinMemory > vm.Memory {
			err = item.Errorf("memory_min, %s, is more than memory, %s", units.ExactSize(int64(vm.MinMemory)), units.ExactSize(int64(vm.Memory)))
		}
		r.problem.VMs = append(r.problem.VMs, vm)
		return err
	})
}

// oneSpelling returns a reader of names of one kind, which notes a name that only looks like an earlier one.
func (r *reader) oneSpelling(kind string, read func(value) (string, error)) func(value) (string, error) {
	type use struct {
		name string
		line int
	}
	firsts := map[string]use{}
	return func(v value) (string, error) {
		name, err := read(v)
		if name == "" || r.alike != nil {
			return name, err
		}
		key := sched.NameKey(name)
		if first, met := firsts[key]; !met {
			firsts[key] = use{name, v.Line()}
		} else if first.name != name {
			r.alike = v.Errorf("the %s %+.60q looks like %+.60q on line %d: spell them the same, or make them plainly different", kind, name, first.name, first.line)
		}
		return name, err
	}
}

// currentHost reads the host of the next VM. Null means none, unless a host has that name.
func (r *reader) currentHost(v value) (string, error) {
	host, err := v.Text()
	if v.IsNull() {
		r.nullHosts = append(r.nullHosts, len(r.problem.VMs))
	} else if host != "" {
		return r.hostName(v)
	}
	return host, err
}

// hostName reads a reference to a host.
func (r *reader) hostName(v value) (string, error) {
	host, err := name(v)
	if _, known := r.hostLines[host]; known || err != nil {
		return host, err
	}
	if r.hostLines == nil {
		r.early = append(r.early, v)
		return host, nil
	}
	names := make([]string, len(r.problem.Hosts))
	for i, host := range r.problem.Hosts {
		names[i] = host.Name
	}
	if closest := suggest.Closest(host, names); closest != "" {
		return "", v.Errorf("unknown host %s: did you mean %q?", strictyaml.Quote(host), closest)
	}
	return "", v.Errorf("unknown host %s: it is not under hosts", strictyaml.Quote(host))
}

// oneOf returns a reader of a word, in any letter case, that gives its place among the names.
func oneOf[T ~int](what string, names []string) func(value) (T, error) {
	return func(v value) (T, error) {
		text, err := v.Text()
		i := slices.Index(names, strings.ToLower(text))
		if err == nil && i < 0 {
			words := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == "" })
			err = v.Errorf("unknown %s %s: %s", what, strictyaml.Quote(text), suggest.Hint(text, words))
		}
		return T(i), err
	}
}
