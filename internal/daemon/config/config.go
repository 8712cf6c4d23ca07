// Package config reads the daemons' configuration, from a file and from flags.
//
// Each key of the file is also a flag, unless it may hold a secret. A flag wins over the file, and the file over Default.
// This is what belongs to one machine; the cluster's settings are in the log.
package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/vcsched/vcsched/internal/daemon/alertroute"
	"github.com/vcsched/vcsched/internal/daemon/program"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/xenctl"
)

// Defaults.
const (
	DefaultPath    = "/etc/vcsched/vcsched.yaml"
	DefaultDataDir = "/var/lib/vcsched"
	// A node gossips on the port after its own.
	ControllerPort = 7470
	AgentPort      = ControllerPort + 2
	MigrationPort  = ControllerPort + 4
)

// Config is one host's configuration. An empty or zero value leaves the choice to the node.
type Config struct {
	DataDir     string
	LogLevel    string
	LogFormat   string
	Controllers []string
	Controller  struct {
		Network
		ElectionTimeout    time.Duration
		FenceCommand       []string
		BMCDir             string
		FenceTimeout       time.Duration
		MaintenanceCommand []string
		MaintenanceTimeout time.Duration
		Alerts             alertroute.Config
		Algorithms         []string
		AlgorithmLimits    program.Limits
	}
	Agent struct {
		Network
		MigrationAddress string
		Xen              xenctl.Options
		ReportInterval   time.Duration
		SamplePeriod     time.Duration
	}
}

// Network says where a node listens.
type Network struct {
	// Address is HOST:PORT. Empty keeps the one that the node joined with.
	Address string
	Listen  string
}

// Default returns the configuration of a host with no file.
func Default() *Config {
	c := &Config{DataDir: DefaultDataDir, LogLevel: "info", LogFormat: "text"}
	c.Controller.FenceTimeout, c.Controller.MaintenanceTimeout = time.Minute, time.Hour
	c.Controller.AlgorithmLimits = program.Limits{Timeout: 10 * time.Second, User: "nobody"}
	return c
}

// settings lists the keys of one section. The top level's role is empty.
func (c *Config) settings(section identity.Role) []setting {
	switch section {
	case identity.Controller:
		return append(c.Controller.settings(ControllerPort),
			one("election_timeout", &c.Controller.ElectionTimeout, between(50*time.Millisecond, time.Minute), "the `DURATION` of silence after which a follower stands for election (default 500ms)"),
			command("fence_command", &c.Controller.FenceCommand, "a `WORD` of the command that switches a host off; repeat it for each, and the host's name is added"),
			one("bmc_dir", &c.Controller.BMCDir, path, "the `DIR` with a file for each host that names its fence agent, for fencing and standby"),
			one("fence_timeout", &c.Controller.FenceTimeout, between(time.Second, time.Hour), "the longest `DURATION` of the fence command, or of a fence agent (default 1m)"),
			command("maintenance_command", &c.Controller.MaintenanceCommand, "a `WORD` of the command that 'host cycle' runs for each drained host; repeat it for each, and the host's name is added"),
			one("maintenance_timeout", &c.Controller.MaintenanceTimeout, between(time.Second, 24*time.Hour), "the longest `DURATION` of the maintenance command (default 1h)"),
			many("algorithms", &c.Controller.Algorithms, path, "the `PATH` of a program that the setting algorithm may name; may be repeated"),
			one("algorithm_user", &c.Controller.AlgorithmLimits.User, user, "the `USER` as whom a controller that is root runs those programs (default nobody)"),
			one("algorithm_timeout", &c.Controller.AlgorithmLimits.Timeout, between(100*time.Millisecond, 10*time.Minute), "the longest `DURATION` of such a program (default 10s)"),
			many("alertmanager", &c.Controller.Alerts.Alertmanagers, alertroute.ParseURL, "the `URL` of each Alertmanager to which the leader sends alerts").withoutFlag(),
			one("alert_webhook", &c.Controller.Alerts.Webhook, alertroute.ParseURL, "a `URL` to which the leader posts alerts").withoutFlag(),
			command("alert_command", &c.Controller.Alerts.Command, "each `WORD` of a command that gets alerts as a mail on its standard input").withoutFlag(),
		)
	case identity.Agent:
		return append(c.Agent.settings(AgentPort),
			one("migration_address", &c.Agent.MigrationAddress, withPort(MigrationPort), "take migration streams at `HOST[:PORT]`, on a separate network"),
			one("backend", &c.Agent.Xen.Backend, backend, "the `NAME` of the way to Xen: auto, privcmd or xl (default auto)"),
			one("xl", &c.Agent.Xen.XL, path, "the `PATH` of xl (default: it is searched for)"),
			one("report_interval", &c.Agent.ReportInterval, between(100*time.Millisecond, time.Minute), "the longest `DURATION` between reports (default 2s)"),
			one("sample_period", &c.Agent.SamplePeriod, between(time.Millisecond, 10*time.Second), "the `DURATION` between samples of the guests (default 25ms, or 500ms through xl)"),
		)
	}
	return []setting{
		one("data_dir", &c.DataDir, path, "the `DIR` of keys and state (default "+DefaultDataDir+")"),
		one("log_level", &c.LogLevel, oneOf("debug", "info", "warn", "error"), "the least `LEVEL` to log: debug, info, warn or error (default info)"),
		one("log_format", &c.LogFormat, oneOf("text", "json"), "the log's `FORMAT`: text or json (default text)"),
		many("controllers", &c.Controllers, withPort(ControllerPort), "also look for a controller at `HOST[:PORT]`; may be repeated"),
	}
}

func (n *Network) settings(port int) []setting {
	return []setting{
		one("address", &n.Address, withPort(port), "the `HOST[:PORT]` at which others reach this node (default: the one that it joined with)"),
		one("listen", &n.Listen, ip, "bind this `IP`, if it is not the address's"),
	}
}

// Dir is where a node keeps its keys and state.
func (c *Config) Dir(role identity.Role) string { return filepath.Join(c.DataDir, string(role)) }

// RaftDir is where the controller keeps its log.
func (c *Config) RaftDir() string { return filepath.Join(c.Dir(identity.Controller), "raft") }

func backend(text string) (string, error) {
	name, err := oneOf("auto", xenctl.BackendPrivcmd, xenctl.BackendXL)(text)
	if name == "auto" {
		return "", nil
	}
	return name, err
}

func path(text string) (string, error) {
	if text == "" {
		return "", errors.New("the path is empty")
	}
	return text, nil
}

func user(text string) (string, error) {
	if text == "" {
		return "", errors.New("the user's name is empty")
	}
	return text, nil
}

func between(least, most time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		duration, err := units.ParseDuration(text)
		if err != nil {
			return 0, fmt.Errorf("%.40q is not a duration, like 500ms or 2s", text)
		} else if duration < least || duration > most {
			return 0, fmt.Errorf("%s is not between %s and %s", units.FormatDuration(duration), units.FormatDuration(least), units.FormatDuration(most))
		}
		return duration, nil
	}
}
