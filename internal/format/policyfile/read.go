// Package policyfile reads and writes policy files, which docs/policy.md describes.
//
// An entry gives values to the VMs or hosts that it matches, by key. A value is kept as text in
// one spelling, so that two are equal if their texts are. One table of keys says how each is
// read, and in which field it takes effect.
package policyfile

import (
	"io"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/strictyaml"
	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Limits on a file, and on a list in an entry.
const (
	MaxBytes = 8 * units.MiB
	MaxItems = 1000
)

const (
	maxEntries = 100_000
	maxWindows = 100
	maxText    = 1024
)

// File is a policy, and the lines on which its parts stand.
type File struct {
	*pb.Policy
	Name string
	// SettingLines is by the setting's name, and Lines has each entry's.
	SettingLines map[string]int
	Lines        map[*pb.Entry]int
}

// Errorf returns an error at a line of the file.
func (f *File) Errorf(line int, format string, args ...any) error {
	return textfile.Errorf(f.Name, line, format, args...)
}

// NamesConfigs reports whether any entry has the key config.
func (f *File) NamesConfigs() bool {
	return slices.ContainsFunc(f.Vms, func(entry *pb.Entry) bool { return entry.Values[Config] != "" })
}

type (
	value = strictyaml.Value
	field = strictyaml.Field
)

// Read reads a policy file. Its errors give name, the line and the cause.
func Read(name string, r io.Reader) (*File, error) {
	file := &File{Policy: &pb.Policy{Settings: map[string]string{}}, Name: name, SettingLines: map[string]int{}, Lines: map[*pb.Entry]int{}}
	if err := strictyaml.Decode(name, r, MaxBytes, (&reader{file, map[string]use{}}).read); err != nil {
		return nil, err
	}
	return file, nil
}

type reader struct {
	*File
	// firsts has the first use of each group, by a key that is the same for names that look alike.
	firsts map[string]use
}

type use struct {
	name, key string
	line      int
}

func (r *reader) read(root value) error {
	if root.IsNull() {
		// It may be all that a failed command has left, and would drop the whole policy.
		return textfile.Errorf("", root.Line(), "the file is empty: write {} for a policy that says nothing")
	}
	return root.Mapping([]field{
		{Key: "settings", Read: r.settings},
		{Key: "hosts", Read: r.entries(HostKeys, &r.Hosts)},
		{Key: "vms", Read: r.entries(VMKeys, &r.Vms)},
		{Key: "windows", Read: r.windows},
	})
}

func (r *reader) settings(mapping value) error {
	var fields []field
	for _, name := range settingtext.Names() {
		fields = append(fields, field{Key: name, Filled: true, Read: func(v value) error {
			texts, err := items(v)
			if err != nil {
				return err
			} else if len(texts) != 1 && name != "shared_disks" {
				return v.Errorf("expected a single value, found a list")
			}
			settings := &pb.Settings{}
			defaults, err := settingtext.Read(map[string]string{name: strings.Join(texts, ",")}, settings)
			if err != nil {
				return textfile.Errorf("", v.Line(), "%w", err)
			}
			r.Settings[name], r.SettingLines[name] = settingtext.Get(settings, name), v.Line()
			if len(defaults) > 0 {
				r.Settings[name] = unset
			}
			return nil
		}})
	}
	return mapping.Mapping(fields)
}

// items reads a list of texts, or one text.
func items(v value) (texts []string, err error) {
	err = v.OneOrList(func(item value) error {
		text, err := item.Text()
		texts = append(texts, text)
		return err
	})
	return texts, err
}

func (r *reader) entries(keys Keys, into *[]*pb.Entry) func(value) error {
	var entry *pb.Entry
	fields := []field{
		{Key: "match", Verbatim: true, Filled: true, Read: func(v value) (err error) {
			entry.Match, err = readPatterns(v)
			return err
		}},
		{Key: "tag", Verbatim: true, Filled: true, Read: func(v value) (err error) {
			if entry.Tag, err = v.Text(); err != nil {
				return err
			} else if err := CheckName(entry.Tag); err != nil {
				return v.Errorf("%w", err)
			}
			entry.Tag = strings.ToLower(entry.Tag)
			return nil
		}},
	}
	for _, key := range keys.All {
		fields = append(fields, field{Key: key.Name, Filled: true, Read: func(v value) (err error) {
			entry.Values[key.Name], err = r.value(keys, key, v)
			return err
		}})
	}
	return func(list value) error {
		if list.Len() > maxEntries {
			return list.Errorf("more than the limit of %d entries", maxEntries)
		}
		return list.List(func(item value) error {
			entry = &pb.Entry{Values: map[string]string{}}
			if err := item.Mapping(fields); err != nil {
				return err
			}
			switch _, givesTags := entry.Values[Tags]; {
			case len(entry.Match) == 0 && entry.Tag == "":
				return item.Errorf(`an entry needs match or tag; match: "*" is for all`)
			case len(entry.Values) == 0:
				return item.Errorf("the entry gives no value")
			case entry.Tag != "" && givesTags:
				return item.Errorf("an entry that matches by tag cannot give tags")
			}
			*into, r.Lines[entry] = append(*into, entry), item.Line()
			return nil
		})
	}
}

func readPatterns(v value) ([]string, error) {
	patterns, err := items(v)
	if err == nil && (len(patterns) == 0 || len(patterns) > MaxItems) {
		return nil, v.Errorf("give from 1 to %d patterns", MaxItems)
	}
	for _, pattern := range patterns {
		if fault := checkPattern(pattern); err == nil && fault != nil {
			err = v.Errorf("%w", fault)
		}
	}
	return patterns, err
}

func (r *reader) value(keys Keys, key Key, v value) (_ string, err error) {
	texts := []string{""}
	if key.list {
		texts, err = items(v)
	} else {
		texts[0], err = v.Text()
	}
	if err != nil {
		return "", err
	}
	spelt, err := keys.Value(key, texts...)
	if err != nil {
		return "", v.Errorf("%w", err)
	}
	for _, name := range texts {
		if key.NamesGroups() && err == nil {
			err = r.checkGroup(v, key.Name, name)
		}
	}
	return spelt, err
}

// checkGroup refuses a group whose name only looks like an earlier one's, or that is used under two keys.
func (r *reader) checkGroup(v value, key, name string) error {
	alike := sched.NameKey(name)
	switch first, met := r.firsts[alike]; {
	case !met:
		r.firsts[alike] = use{name, key, v.Line()}
	case first.name != name:
		return v.Errorf("the group %q looks like %q on line %d: spell them the same, or make them plainly different", name, first.name, first.line)
	case first.key != key:
		return v.Errorf("%q is the name of a group under %s on line %d: give this group another name", name, first.key, first.line)
	}
	return nil
}
