package main

import (
	"bytes"
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// scriptPatience bounds a wait that takes a second or two on an idle machine.
const scriptPatience = 2 * time.Minute

func init() {
	scriptCommands["cluster"] = startCluster
	scriptCommands["await"] = await
	scriptCommands["capture"] = capture
	scriptCommands["really"] = really
	scriptCommands["stop-leader"] = func(script *testscript.TestScript, _ bool, _ []string) {
		leader, err := clusterOf(script).Leader(context.Background())
		script.Check(err)
		member, _ := leader.Log().Leader()
		script.Check(clusterOf(script).Stop(member.Name))
	}
	scriptCommands["power-off"] = func(script *testscript.TestScript, _ bool, args []string) {
		script.Check(clusterOf(script).PowerOff(args[0]))
	}
	scriptCommands["power-on"] = func(script *testscript.TestScript, _ bool, args []string) {
		script.Check(clusterOf(script).Restart(args[0]))
	}
}

var clusters sync.Map

func clusterOf(script *testscript.TestScript) *devcluster.Cluster {
	cluster, _ := clusters.Load(script)
	return cluster.(*devcluster.Cluster)
}

// startCluster is "cluster CONTROLLERS FILE [SETTING=VALUE...]". It runs a cluster in observe mode until the script ends.
// A file named mixed.yaml has the guests of dev --mixed.
func startCluster(script *testscript.TestScript, _ bool, args []string) {
	controllers, err := strconv.Atoi(args[0])
	script.Check(err)
	problem, err := problemfile.ReadFile(script.MkAbs(args[1]))
	script.Check(err)
	settings := &pb.Settings{}
	for _, pair := range append([]string{"mode=observe", "round_interval=500ms", "hold_time=0s", "stale_after=2m"}, args[2:]...) {
		name, value, _ := strings.Cut(pair, "=")
		script.Check(settingtext.Set(settings, name, value))
	}
	cluster, err := devcluster.Start(context.Background(), devcluster.Config{
		Scenario:    devcluster.Scenario{Problem: problem, Mixed: args[1] == "mixed.yaml"},
		Controllers: controllers, Settings: settings, ElectionTimeout: 2 * time.Second,
	})
	script.Check(err)
	clusters.Store(script, cluster)
	script.Defer(cluster.Close)
	script.Setenv("VCSCHED_ADDR", cluster.URL)
}

// await is "await PATTERN ARGS...". It repeats vcsched until its output matches, or with ! until it succeeds and does not.
func await(script *testscript.TestScript, negated bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	command := append(args[1:], "--addr", clusterOf(script).URL)
	var out bytes.Buffer
	for deadline := time.Now().Add(scriptPatience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		out.Reset()
		if run(context.Background(), command, nil, &out, &out) == 0 && pattern.Match(out.Bytes()) != negated {
			_, _ = script.Stdout().Write(out.Bytes())
			return
		}
	}
	script.Fatalf("gave up waiting; the last output was:\n%s", &out)
}

// capture is "capture VARIABLE PATTERN". It stores the pattern's group from the last output.
func capture(script *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(script.ReadFile("stdout"))
	if match == nil {
		script.Fatalf("no match for %s", args[1])
	}
	script.Setenv(args[0], match[1])
}

// really is "really HOST [GUEST...]". It asks the simulated host, not vcsched, which guests it has.
func really(script *testscript.TestScript, _ bool, args []string) {
	var names []string
	for _, guest := range clusterOf(script).Host(args[0]).Guests() {
		names = append(names, guest.Name)
	}
	if slices.Sort(names); !slices.Equal(names, args[1:]) {
		script.Fatalf("%s has %v", args[0], names)
	}
}
