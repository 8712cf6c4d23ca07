package main

import (
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/daemon/program"
	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/sched"
)

// This file gives every command the same names for algorithms.

const algorithmUsage = "auto, one of the paper's such as mcb8, or the path of your own program, like ./mine.py"

// A program runs as its caller for a command that has no cluster to protect, and on a dev cluster as on a real one.
var asCaller, asController = program.Limits{Timeout: time.Minute}, config.Default().Controller.AlgorithmLimits

// algorithms are those that a command was asked for.
type algorithms struct {
	names []string
	// programs has the paths of the user's own, and own runs them.
	programs []string
	own      sched.Placers
}

// findAlgorithms takes built-in names, paths of programs, and the names of the programs in this machine's
// configuration. It keeps any other name as it is.
func findAlgorithms(given []string, limits program.Limits) (found algorithms, err error) {
	for _, text := range given {
		name, path := strings.ToLower(strings.TrimSpace(text)), ""
		if strings.Contains(text, "/") {
			name, path = string(program.AlgorithmName(text)), text
		} else if !slices.Contains(found.own.Names(), name) && !slices.Contains(found.names, name) {
			path = configuredProgram(name)
		}
		if path != "" && !slices.Contains(found.programs, path) {
			found.programs = append(found.programs, path)
		}
		if !slices.Contains(found.names, name) {
			found.names = append(found.names, name)
		}
	}
	found.own, err = program.Algorithms(found.programs, limits)
	return found, err
}

// configuredProgram returns "" for a name that is not configured, also if the file is not this user's to read.
func configuredProgram(name string) string {
	if c, err := config.AddFlags(&pflag.FlagSet{}, "").Load(); err == nil {
		for _, path := range c.Controller.Algorithms {
			if string(program.AlgorithmName(path)) == name {
				return path
			}
		}
	}
	return ""
}

// knownAlgorithms is findAlgorithms for a command that runs them all itself.
func knownAlgorithms(limits program.Limits, given ...string) (algorithms, error) {
	found, err := findAlgorithms(given, limits)
	if err != nil {
		return found, err
	}
	for _, name := range found.names {
		if known := found.own.Names(); !slices.Contains(known, name) {
			return found, usageErrorf("unknown algorithm %q: %s; give a program by its path, like ./mine.py", name, suggest.Hint(name, known))
		}
	}
	return found, nil
}
