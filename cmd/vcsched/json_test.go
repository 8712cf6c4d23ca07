package main

import (
	"encoding/json"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

func init() { scriptCommands["json"] = runWithJSON }

// runWithJSON is "json ARGS...". With -o json, vcsched must succeed, or with ! fail, and print JSON and nothing else.
func runWithJSON(script *testscript.TestScript, negated bool, args []string) {
	if err := script.Exec("vcsched", append(args, "-o", "json")...); (err != nil) != negated {
		script.Fatalf("its error is %v", err)
	}
	decoder := json.NewDecoder(strings.NewReader(script.ReadFile("stdout")))
	for values := 0; ; values++ {
		if err := decoder.Decode(new(any)); err == io.EOF && values > 0 {
			return
		} else if err != nil {
			script.Fatalf("the output is not JSON: %v", err)
		}
	}
}

func TestEveryCommandWithAResultPrintsJSON(t *testing.T) {
	// These run until they are stopped, or answer by their exit status alone.
	noResult := []string{"agent", "controller", "dev", "agent fence-peer"}
	// These succeed only on Xen, with a BMC, or with a move in doubt. No script has those.
	notRun := []string{"agent release", "agent hand-back", "host power", "migration resolve"}

	scripts := ""
	files, _ := filepath.Glob("testdata/*.txtar")
	for _, file := range files {
		scripts += readPage(t, file)
	}
	for _, command := range workingCommands(newRootCommand()) {
		name := strings.TrimPrefix(command.CommandPath(), "vcsched ")
		switch output := command.Flags().ShorthandLookup("o"); {
		case slices.Contains(noResult, name):
		case output == nil || output.Value.Set("json") != nil:
			t.Errorf("%s has no -o json", name)
		case !slices.Contains(notRun, name) && !regexp.MustCompile(`(?m)^(! |\[.*\] )?json `+name+`( |$)`).MatchString(scripts):
			t.Errorf("no script has the line: json %s", name)
		}
	}
}
