package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vcsched/vcsched/internal/format/units"
)

// This file makes flags alike in every command.

// synonyms gives a command's flag a second name: --out is always where output goes, and --xl-config
// is never the daemons' configuration.
var synonyms = map[string]struct{ flag, synonym string }{
	"vcsched capbench":   {"dir", "out"},
	"vcsched simulate":   {"report", "out"},
	"vcsched user add":   {"file", "out"},
	"vcsched job submit": {"config", "xl-config"},
	"vcsched vm set":     {"config", "xl-config"},
}

func unifyFlags(command *cobra.Command) {
	flags := command.Flags()
	if s, ok := synonyms[command.CommandPath()]; ok {
		flags.Lookup(s.flag).Usage += fmt.Sprintf(" (also --%s)", s.synonym)
		flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
			if name == s.synonym {
				name = s.flag
			}
			return pflag.NormalizedName(name)
		})
	}
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Value.Type() == "duration" {
			flag.Value = durationValue{flag.Value}
			flag.DefValue = flag.Value.String()
		} else if flag.DefValue == "[]" && slices.Contains([]string{"durationSlice", "float64Slice"}, flag.Value.Type()) {
			flag.DefValue = "" // help would show "(default [])"
		}
	})
	for _, child := range command.Commands() {
		unifyFlags(child)
	}
}

// durationValue makes one of pflag's durations take days, and show as 1h.
type durationValue struct{ pflag.Value }

func (v durationValue) Set(text string) error {
	duration, err := units.ParseDuration(text)
	if err != nil {
		return errors.New("use a duration, like 90s, 2h30m or 1d")
	}
	return v.Value.Set(duration.String())
}

func (v durationValue) String() string {
	if duration, _ := time.ParseDuration(v.Value.String()); duration != 0 {
		return units.FormatDuration(duration)
	}
	return "0" // which help leaves out
}
