//go:build xen

package lab_test

import (
	"cmp"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/research/live"
)

// Paths count from the repository's root.
var (
	experimentFile       = flag.String("experiment", "", "run this file, and not the example")
	experimentAlgorithms = flag.String("algorithms", "", "compare these, and not the file's")
	experimentResults    = flag.String("results", "", "keep the results in this new folder")
)

// TestExperiment runs a live experiment with one command, and holds it to what the guests' consoles and xl show.
func TestExperiment(t *testing.T) {
	fromRoot := func(path string) string {
		if !filepath.IsAbs(path) {
			path = filepath.Join("..", path)
		}
		path, err := filepath.Abs(path)
		must(t, err)
		return path
	}
	file, results := fromRoot(cmp.Or(*experimentFile, "examples/experiment.yaml")), fromRoot(cmp.Or(*experimentResults, t.TempDir()))
	e, err := live.ReadFile(file)
	must(t, err)
	if *experimentAlgorithms != "" {
		e.Algorithms = strings.Split(*experimentAlgorithms, ",")
	}
	var controllerFlags []string
	for i, name := range e.Algorithms {
		if strings.Contains(name, "/") {
			e.Algorithms[i] = fromRoot(name)
			controllerFlags = append(controllerFlags, "--algorithms", e.Algorithms[i])
		}
	}
	l := boot(t, lab.Options{Schedulers: slices.Repeat([]string{"credit2"}, e.Model.Hosts)})
	c := startCluster(t, l, measuring, controllerFlags...)
	before := c.run(t, "settings")

	command := c.command("experiment", file, "--out", results, "--algorithms", strings.Join(e.Algorithms, ","))
	command.Stdout, command.Stderr = t.Output(), t.Output()
	must(t, c.Start(command))
	must(t, command.Wait())

	var manifest live.Results
	text, err := os.ReadFile(filepath.Join(results, "manifest.json"))
	must(t, err)
	must(t, json.Unmarshal(text, &manifest))
	lastYields := map[string]float64{}
	for _, run := range manifest.Runs {
		lastYields[run.Algorithm] = lastMinYield(l, e, run)
		t.Logf("%s: measured %+v and sent %d bytes; predicted %+v; by the consoles, the minimum yield ends at %.3f",
			run.Algorithm, run.Measured, run.Sent, run.Predicted, lastYields[run.Algorithm])
	}
	for _, h := range l.Hosts {
		if left := guests(t, h); len(left) > 0 {
			t.Errorf("%s still has %v", h.Name, left)
		}
	}
	if after := c.run(t, "settings"); after != before {
		t.Errorf("the settings were\n%s\nand are\n%s", before, after)
	}
	if *experimentFile != "" || *experimentAlgorithms != "" {
		return
	}
	// Plain Xen gives a third of a core to a guest that needs 0.8. Caps and any one move give every guest at least 0.62 of its need.
	for _, run := range manifest.Runs {
		moves, last := run.Measured.Moves, lastYields[run.Algorithm]
		if plain := run.Algorithm == "xen"; plain && (moves > 0 || last > 0.55) || !plain && (moves == 0 || last < lastYields["xen"]+0.08) {
			t.Errorf("%s makes %g moves, and ends at a minimum yield of %.2f", run.Algorithm, moves, last)
		}
	}
	must(t, expect(len(manifest.Runs) == 3, "%d runs", len(manifest.Runs)))
}

// lastMinYield is the least of the guests' yields over the last ticks that they printed.
func lastMinYield(l *lab.Lab, e *live.Experiment, run live.Run) float64 {
	const window = 15
	lowest := 1.0
	for _, guest := range e.Guests {
		var ticks []lab.Tick
		for _, h := range l.Hosts {
			ticks = append(ticks, h.Ticks(run.Jobs+guest.Name+"-0")...)
		}
		if len(ticks) <= window {
			return 0
		}
		slices.SortFunc(ticks, func(a, b lab.Tick) int { return a.Count - b.Count })
		first, last := ticks[len(ticks)-1-window], ticks[len(ticks)-1]
		if need := guest.Needs[len(guest.Needs)-1]; need > 0 {
			lowest = min(lowest, (last.Work-first.Work).Seconds()/float64(last.Count-first.Count)/need)
		}
	}
	return lowest
}
