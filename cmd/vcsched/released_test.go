package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vcsched/vcsched/internal/e2e/released"
)

func TestReleasedFlagsStay(t *testing.T) {
	var lines []string
	var list func(*cobra.Command)
	list = func(command *cobra.Command) {
		path := command.CommandPath()
		lines = append(lines, path)
		for _, alias := range command.Aliases {
			lines = append(lines, path+" as "+alias)
		}
		for _, flags := range []*pflag.FlagSet{command.LocalFlags(), command.InheritedFlags()} {
			flags.VisitAll(func(flag *pflag.Flag) {
				line := path + " --" + flag.Name
				if flag.NoOptDefVal == "" {
					line += " VALUE"
				}
				lines = append(lines, line)
				if flag.Shorthand != "" {
					lines = append(lines, line+" as -"+flag.Shorthand)
				}
			})
		}
		for _, child := range command.Commands() {
			if child.Name() != "write-manual" { // built only for packaging
				list(child)
			}
		}
	}
	list(newRootCommand())
	if err := released.Hold("flags", lines); err != nil {
		t.Error(err)
	}
}

// The schema holds the API's own messages. This holds the rest, and how commands wrap those.
func TestReleasedJSONKeysStay(t *testing.T) {
	var lines []string
	commands := map[string]func(*testscript.TestScript, bool, []string){
		// keys is "keys NAME [DEPTH]". It notes the keys of the last output, down to a depth.
		"keys": func(script *testscript.TestScript, _ bool, args []string) {
			depth := 99
			if len(args) > 1 {
				_, _ = fmt.Sscan(args[1], &depth)
			}
			for values := json.NewDecoder(strings.NewReader(script.ReadFile("stdout"))); ; {
				var value any
				err := values.Decode(&value)
				if errors.Is(err, io.EOF) {
					return
				}
				script.Check(err)
				lines = append(lines, jsonKeys(args[0]+" ", value, depth)...)
			}
		},
	}
	for name, command := range scriptCommands {
		commands[name] = command
	}
	passed := t.Run("commands", func(t *testing.T) {
		testscript.Run(t, testscript.Params{Files: []string{"testdata/released/keys.txtar"}, Cmds: commands, RequireExplicitExec: true})
	})
	if !passed {
		return
	}
	if err := released.Hold("keys", lines); err != nil {
		t.Error(err)
	}
}

// jsonKeys has a line for each path into a value, with the type that stands there.
func jsonKeys(path string, value any, depth int) (lines []string) {
	switch value := value.(type) {
	case nil:
		return nil
	case map[string]any:
		for key, child := range value {
			if depth > 0 {
				lines = append(lines, jsonKeys(path+"."+key, child, depth-1)...)
			}
		}
		return append(lines, path+" object")
	case []any:
		for _, child := range value {
			lines = append(lines, jsonKeys(path+"[]", child, depth)...)
		}
		return append(lines, path+" array")
	}
	return []string{fmt.Sprintf("%s %T", path, value)}
}
