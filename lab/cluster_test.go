//go:build xen

package lab_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/vcsched/vcsched/lab"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// cluster is vcsched on a lab: an agent in each dom0, and three controllers
// outside the hosts, where they cost no emulated CPU.
type cluster struct {
	*lab.Lab
	dir             string
	agentFlags      string
	controllerFlags []string
	agents          map[*lab.Host]*lab.Daemon
	controllers     map[string]*exec.Cmd
}

// Each wake-up is costly in an emulated dom0, so the agents sample less often than they do by default.
const (
	measuring = "--sample-period 100ms --report-interval 4s"
	dozing    = "--sample-period 400ms --report-interval 4s"
	// bySystemd starts the agents through a unit that the test has installed.
	bySystemd = ""
)

var joinCommand = regexp.MustCompile(`echo (\S+) \| vcsched join (\S+)`)

func startCluster(t testing.TB, l *lab.Lab, agentFlags string, controllerFlags ...string) *cluster {
	c := &cluster{l, t.TempDir(), agentFlags, controllerFlags, map[*lab.Host]*lab.Daemon{}, map[string]*exec.Cmd{}}
	t.Cleanup(func() {
		if t.Failed() {
			c.keepLogs(t)
		}
		for name := range c.controllers {
			c.killController(name)
		}
	})
	node := func(i int) []string {
		name := fmt.Sprint("c", i)
		return []string{"--name", name, "--address", fmt.Sprintf("%s:%d", lab.Address, 7400+10*i), "--data-dir", filepath.Join(c.dir, name), "--role", "controller"}
	}
	join := joinCommand.FindStringSubmatch(c.run(t, append([]string{"init", "--controllers", "3"}, node(1)...)...))
	c.startController(t, "c1")
	for i := 2; i <= 3; i++ {
		eventually(t, "a controller to join", func() error {
			command := c.command(append([]string{"join", join[2]}, node(i)...)...)
			command.Stdin = strings.NewReader(join[1])
			_, err := c.Output(command)
			return err
		})
		c.startController(t, fmt.Sprint("c", i))
	}
	eventually(t, "three controllers", func() error {
		return expect(len(c.status(t).Controllers) == 3, "%v", c.status(t).Controllers)
	})
	c.run(t, "set", "round_interval=2s", "stale_after=1m")
	eachHost(t, l, func(h *lab.Host) error {
		_, err := h.Run(t.Context(), join[0]+" --role agent && sync")
		return err
	})
	for _, h := range l.Hosts {
		c.startAgent(t, h)
	}
	c.awaitHosts(t)
	return c
}

func (c *cluster) command(args ...string) *exec.Cmd {
	command := exec.Command(filepath.Join(c.Share, "bin", "vcsched"), args...)
	command.Env = []string{"HOME=" + c.dir, "PATH=" + os.Getenv("PATH")}
	return command
}

func (c *cluster) try(args ...string) (string, error) { return c.Output(c.command(args...)) }

func (c *cluster) run(t testing.TB, args ...string) string {
	t.Helper()
	output, err := c.try(args...)
	must(t, err)
	return output
}

// status waits out an election.
func (c *cluster) status(t testing.TB) *pb.Overview {
	t.Helper()
	var overview pb.Overview
	eventually(t, "vcsched status", func() error {
		output, err := c.try("status", "-o", "json")
		if err != nil {
			return err
		}
		return protojson.Unmarshal([]byte(output), &overview)
	})
	return &overview
}

func (c *cluster) awaitHosts(t testing.TB) {
	t.Helper()
	eventually(t, "every agent to report", func() error {
		events, _ := c.try("events", "--limit", "0")
		joined, stale := strings.Count(events, "host.join"), c.status(t).StaleHosts
		return expect(joined >= len(c.Hosts) && stale == 0, "%d hosts have joined, and %d are stale", joined, stale)
	})
}

func (c *cluster) awaitRounds(t testing.TB, rounds int) {
	t.Helper()
	seen := map[int64]bool{}
	eventually(t, "more rounds", func() error {
		seen[c.status(t).GetLastRound().GetTime().AsTime().UnixNano()] = true
		return expect(len(seen) > rounds, "%d rounds", len(seen)-1)
	})
}

// retry is for commands that are refused until the agents' reports have caught up.
func (c *cluster) retry(t testing.TB, args ...string) {
	t.Helper()
	eventually(t, strings.Join(args, " "), func() error { _, err := c.try(args...); return err })
}

func (c *cluster) startController(t testing.TB, name string) {
	log, err := os.OpenFile(filepath.Join(c.dir, name+".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(t, err)
	defer log.Close()
	// The emulators can keep this machine's CPUs from a controller for a while.
	command := c.command(append([]string{"controller", "--data-dir", filepath.Join(c.dir, name), "--election-timeout", "2s"}, c.controllerFlags...)...)
	command.Stdout, command.Stderr = log, log
	must(t, c.Start(command))
	c.controllers[name] = command
}

func (c *cluster) killController(name string) {
	_ = c.controllers[name].Process.Kill()
	_ = c.controllers[name].Wait()
}

func agentCommand(flags string) string {
	return "env GOGC=400 GODEBUG=asyncpreemptoff=1 vcsched agent " + flags
}

func (c *cluster) startAgent(t testing.TB, h *lab.Host) {
	command := agentCommand(c.agentFlags)
	if c.agentFlags == bySystemd {
		command = "systemctl enable --now vcsched-agent"
	}
	agent, err := h.StartDaemon(t.Context(), "agent", command)
	must(t, err)
	c.agents[h] = agent
}

// keepLogs writes what the cluster knows to a file that outlives the test, so that the output ends with the cause.
func (c *cluster) keepLogs(t testing.TB) {
	file, err := os.CreateTemp("", "vcsched-lab-*.log")
	must(t, err)
	defer file.Close()
	for _, command := range []string{"status", "vm list", "migration list", "events --limit 0"} {
		output, _ := c.try(strings.Fields(command)...)
		fmt.Fprintf(file, "vcsched %s:\n%s\n", command, output)
	}
	for name := range c.controllers {
		log, _ := os.ReadFile(filepath.Join(c.dir, name+".log"))
		fmt.Fprintf(file, "%s:\n%s\n", name, log)
	}
	for h, agent := range c.agents {
		fmt.Fprintf(file, "%s:\n%s\n", h.Name, agent.Log())
	}
	t.Logf("the cluster's state and logs are in %s", file.Name())
}
