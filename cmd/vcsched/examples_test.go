//go:build tools

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// workspace is an empty folder, with a function that runs a line of shell there and checks what it prints.
func workspace(t *testing.T) (shell func(line, want string)) {
	t.Parallel()
	dir := t.TempDir()
	root, err := filepath.Abs(repository)
	if err != nil {
		t.Fatal(err)
	}
	return func(line, want string) {
		t.Helper()
		command := exec.CommandContext(t.Context(), "sh", "-ec", line)
		command.Dir, command.Env = dir, append(os.Environ(), "ROOT="+root)
		if printed, err := command.CombinedOutput(); err != nil || !regexp.MustCompile(want).Match(printed) {
			t.Fatalf("%s: %v, and no match for %q in:\n%s", line, err, want, printed)
		}
	}
}

// The step on emulated Xen is the lab's TestExperiment. Here make only says what it would run, and simulated hosts take the program.
func TestExamplesByTheManual(t *testing.T) {
	shell := workspace(t)
	_, section, _ := strings.Cut(readPage(t, repository+"/docs/algorithms.md"), "```sh\n")
	steps, _, _ := strings.Cut(section, "\n```")
	if count := strings.Count(steps, "\n") + 1; count > 5 {
		t.Errorf("the manual takes %d commands", count)
	}
	shell(`cp -r "$ROOT/examples" .; make() { command make -n -C "$ROOT" "$@"; }; `+steps+"\n! cmp -s mine.py examples/greedy.py",
		`(?s)\nauto .*\nmcb8 .*\nmine +\d+ [^\n]* [1-9]\d* +\d+GiB\n.*TestExperiment.* -algorithms 'auto,mcb8,./mine.py'`)
	shell(`echo '{repeats: 1, warmup: 1s, length: 2s, guests: [{name: a, cpu: 0.5}], settings: {round_interval: 200ms}}' >short.yaml
		vcsched experiment short.yaml --dev --algorithms ./mine.py`, `\nmine +1 .*\n +simulated`)
}

func TestExamplesInGoBuildAsTheirOwnModule(t *testing.T) {
	workspace(t)(`cp "$ROOT/go.mod" "$ROOT/go.sum" .
		go mod edit -module example.org/mine -require github.com/vcsched/vcsched@v0.0.0 -replace github.com/vcsched/vcsched="$ROOT"
		cat "$ROOT/research/simulate/example_test.go" >simulate_test.go
		sed 's/^package .*/package simulate_test/; s/^func Example()/func Example_file()/' "$ROOT/research/problemfile/example_test.go" >file_test.go
		GOPROXY=off go test -vet=off -v .`, `(?s)PASS: Example.*PASS: Example`)
}

func TestExamplesOfTheAPI(t *testing.T) {
	t.Parallel()
	followPage(t, repository+"/docs/api.md", "bash")
}
