package config

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/vcsched/vcsched/internal/format/strictyaml"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
)

const maxFileSize = units.MiB

// Read reads a configuration file over the defaults.
func Read(name string, r io.Reader) (*Config, error) {
	c := Default()
	top := fields(c.settings(""))
	for _, section := range []identity.Role{identity.Controller, identity.Agent} {
		top = append(top, strictyaml.Field{Key: string(section), Read: func(v strictyaml.Value) error { return v.Mapping(fields(c.settings(section))) }})
	}
	if err := strictyaml.Decode(name, r, maxFileSize, func(root strictyaml.Value) error { return root.Mapping(top) }); err != nil {
		return nil, err
	}
	return c, nil
}

func fields(settings []setting) []strictyaml.Field {
	var fields []strictyaml.Field
	for _, s := range settings {
		fields = append(fields, strictyaml.Field{Key: s.key, Read: s.read})
	}
	return fields
}

// Flags are the --config flag, and flags that replace what the file says.
type Flags struct {
	path    string
	section identity.Role
	given   map[string][]string
}

// AddFlags adds a daemon's flags. With no role, it adds only --config and --data-dir.
func AddFlags(set *pflag.FlagSet, role identity.Role) *Flags {
	f := &Flags{section: role, given: map[string][]string{}}
	set.StringVar(&f.path, "config", "", "read this `FILE` (default $VCSCHED_CONFIG, or "+DefaultPath+" if there is one)")
	for _, s := range f.settings(Default()) {
		set.Func(strings.ReplaceAll(s.key, "_", "-"), s.usage, func(text string) error {
			f.given[s.key] = append(f.given[s.key], text)
			return s.set(f.given[s.key]...)
		})
	}
	return f
}

// Given returns the value of --config or --data-dir, if it was given.
func (f *Flags) Given(flag string) (string, bool) {
	if texts := f.given[strings.ReplaceAll(flag, "-", "_")]; texts != nil {
		return texts[len(texts)-1], true
	}
	return f.path, flag == "config" && f.path != ""
}

func (f *Flags) settings(c *Config) []setting {
	if f.section == "" {
		return c.settings("")[:1]
	}
	return slices.DeleteFunc(slices.Concat(c.settings(""), c.settings(f.section)), func(s setting) bool { return s.fileOnly })
}

// Load returns the configuration that the file and the flags make.
func (f *Flags) Load() (*Config, error) {
	c := Default()
	named := cmp.Or(f.path, os.Getenv("VCSCHED_CONFIG"))
	file, err := os.Open(cmp.Or(named, DefaultPath))
	if err == nil {
		defer file.Close()
		c, err = Read(file.Name(), file)
	}
	if err != nil && (named != "" || !errors.Is(err, fs.ErrNotExist)) {
		return nil, err
	}
	for _, s := range f.settings(c) {
		if texts := f.given[s.key]; texts != nil {
			if err := s.set(texts...); err != nil {
				return nil, err
			}
		}
	}
	return c, nil
}
