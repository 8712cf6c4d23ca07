package wishes

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	"github.com/vcsched/vcsched/internal/format/suggest"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file says what a policy changes, and what in it may be a slip.

// Differences lists the entries and windows that one policy has and the other lacks, as a file has them.
func Differences(before, after *pb.Policy) []string {
	return slices.Concat(
		differences("hosts", before.GetHosts(), after.GetHosts(), policyfile.HostKeys.Text),
		differences("vms", before.GetVms(), after.GetVms(), policyfile.VMKeys.Text),
		differences("windows", before.GetWindows(), after.GetWindows(), policyfile.WindowText),
	)
}

func differences[T any](section string, before, after []T, text func(T) string) (lines []string) {
	texts := func(items []T) (all []string) {
		for _, item := range items {
			all = append(all, text(item))
		}
		return all
	}
	was, is := texts(before), texts(after)
	for _, line := range without(was, is) {
		lines = append(lines, "- "+section+": "+line)
	}
	for _, line := range without(is, was) {
		lines = append(lines, "+ "+section+": "+line)
	}
	if lines == nil && !slices.Equal(was, is) {
		return []string{section + ": the order changes"}
	}
	return lines
}

// Lines puts changes in words, with one line for all that change alike.
func (c Changes) Lines() []string {
	lines := slices.Concat(valueLines("host", policyfile.HostKeys, c.Hosts), valueLines("VM", policyfile.VMKeys, c.VMs))
	for _, change := range c.Rules {
		rule := cmp.Or(change.To, change.From)
		subject := fmt.Sprintf("rule %s (%s)", rule.Name, policyfile.KeyOf(rule).Name)
		if len(change.Joined) > 0 {
			lines = append(lines, fmt.Sprintf("%s: add %v", subject, reason.Names(change.Joined)))
		}
		if len(change.Left) > 0 {
			lines = append(lines, fmt.Sprintf("%s: remove %v", subject, reason.Names(change.Left)))
		}
		if change.From != nil && change.To != nil && !slices.Equal(change.From.Hosts, change.To.Hosts) {
			lines = append(lines, fmt.Sprintf("%s: the hosts become %v", subject, reason.Names(rule.Hosts)))
		}
	}
	return lines
}

func valueLines(kind string, keys policyfile.Keys, changes []Change) (lines []string) {
	type step struct{ key, from, to string }
	alike := map[step]reason.Names{}
	for _, change := range changes {
		for key, value := range change.To {
			s := step{key, change.From[key], value}
			alike[s] = append(alike[s], change.Name)
		}
	}
	for _, s := range slices.SortedFunc(maps.Keys(alike), func(a, b step) int {
		return cmp.Or(cmp.Compare(a.key, b.key), cmp.Compare(a.to, b.to), cmp.Compare(a.from, b.from))
	}) {
		key := keys.Key(s.key)
		lines = append(lines, fmt.Sprintf("%s %v: %s %s -> %s", kind, alike[s], s.key, key.Text(s.from), key.Text(s.to)))
	}
	return lines
}

// Kept lists what commands have set beside the file, as a file would have it.
func Kept(p *picture.Picture) (lines []string) {
	for _, entry := range commandedHosts(p) {
		lines = append(lines, "hosts: "+policyfile.HostKeys.Text(entry))
	}
	for _, entry := range commandedVMs(p) {
		lines = append(lines, "vms: "+policyfile.VMKeys.Text(entry))
	}
	return lines
}

// maxDoubts bounds the search for what was meant, which goes through all names.
const maxDoubts = 15

// Doubts points out the patterns, tags and hosts of a file that match nothing in the pictured cluster.
// Those may be for what comes later. It fails only where a VM would be allowed on no host.
func Doubts(p *picture.Picture, file *policyfile.File) ([]*reason.Reason, error) {
	x, d := indexesOf(file.Policy), &doubter{file: file}
	d.checkSelectors(x.hosts, "host", hostSubjects(p))
	var vms []subject
	eachVM(p, func(s subject) { vms = append(vms, s) })
	matched := d.checkSelectors(x.vms, "VM", vms)
	var names []string
	for _, host := range p.Hosts {
		names = append(names, host.Name)
	}
	exists := map[string]bool{}
	for i, entry := range file.Vms {
		for _, key := range policyfile.VMKeys.All {
			items := policyfile.Items(entry.Values[key.Name])
			if !key.NamesHosts() || len(items) == 0 {
				continue
			}
			if key.Rule != nil && matched[i] && hostsLeft(p, key, items)[0] == rules.NoHost {
				return nil, file.Errorf(file.Lines[entry], "%s: %s leaves its VMs no host%s", key.Name, key.Text(entry.Values[key.Name]), hint(items[0], names))
			}
			for _, item := range items {
				if exists[item] = exists[item] || len(p.HostsNamed([]string{item})) > 0; !exists[item] {
					d.add(entry, key.Name, item, "host", names)
				}
			}
		}
	}
	if d.more > 0 {
		d.doubts = append(d.doubts, reason.Failed.With(file.Errorf(0, "%d more patterns or tags match nothing now", d.more)))
	}
	return d.doubts, nil
}

type doubter struct {
	file   *policyfile.File
	doubts []*reason.Reason
	more   int
}

func (d *doubter) add(entry *pb.Entry, key, text, kind string, names []string) {
	if len(d.doubts) < maxDoubts {
		// Of names that are equally close, the first is offered.
		slices.Sort(names)
		d.doubts = append(d.doubts, reason.Failed.With(d.file.Errorf(d.file.Lines[entry], "%s: %q matches no %s now%s", key, text, kind, hint(text, names))))
	} else {
		d.more++
	}
}

func hint(text string, names []string) string {
	stem := strings.Trim(text, "*")
	if closest := suggest.Closest(stem, names); closest != "" && closest != text {
		return fmt.Sprintf("; the closest name is %q", closest)
	}
	return ""
}

// checkSelectors returns whether each entry matches anything.
func (d *doubter) checkSelectors(x *index, kind string, subjects []subject) []bool {
	names, hit, matched := make([]string, len(subjects)), map[pattern]bool{}, make([]bool, len(x.entries))
	for n, s := range subjects {
		names[n] = s.name
		patterns := x.patterns(s)
		for _, p := range patterns {
			hit[p] = true
		}
		for _, i := range x.matchingOf(s, patterns) {
			matched[i] = true
		}
	}
	for i, entry := range x.entries {
		named := len(entry.Match) == 0
		for _, text := range entry.Match {
			if named = named || hit[pattern{i, text}]; !hit[pattern{i, text}] {
				d.add(entry, "match", text, kind, names)
			}
		}
		if named && !matched[i] {
			d.add(entry, "tag", entry.Tag, kind, nil)
		}
	}
	return matched
}
