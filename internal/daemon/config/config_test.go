package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

const sample = `data_dir: /srv/vcsched
controllers: [10.0.0.1, "[fd00::1]:9000"]
controller:
  address: fd00::2
  fence_command: [/usr/bin/fence, --off, two words]
  fence_timeout: 30s
agent:
  address: xen1.example.org
  backend: auto
`

func TestFlagsReplaceTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "vcsched.yaml")
	if err := os.WriteFile(path, []byte(sample), 0o600); err != nil {
		t.Fatal(err)
	}
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags := AddFlags(set, identity.Controller)
	if err := set.Parse([]string{"--fence-command", "off", "--fence-command", "a, b", "--config", path, "--log-level", "DEBUG"}); err != nil {
		t.Fatal(err)
	}
	c, err := flags.Load()
	if err != nil {
		t.Fatal(err)
	}
	got := slices.Concat([]string{c.RaftDir(), c.LogLevel, c.Controller.Address, c.Agent.Address, c.Agent.Xen.Backend}, c.Controllers, c.Controller.FenceCommand)
	want := []string{"/srv/vcsched/controller/raft", "debug", "[fd00::2]:7470", "xen1.example.org:7472", "", "10.0.0.1:7470", "[fd00::1]:9000", "off", "a, b"}
	if !slices.Equal(got, want) || c.Controller.FenceTimeout != 30*time.Second {
		t.Errorf("got %q and %v", got, c.Controller.FenceTimeout)
	}
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		sample + "  bakend: xl":                       `line 10: agent: unknown key "bakend"`,
		"agent:\n  backend: sim":                      `line 2: backend: unknown value "sim"`,
		"agent:\n  address: 0.0.0.0":                  "line 2: address: \"0.0.0.0\" is not an address that other hosts can reach",
		"agent:\n  address: a:65535":                  "up to 65532",
		"agent:\n  listen: 10.0.0.1:80":               "is not an IP address",
		"agent:\n  report_interval: 2":                `"2" is not a duration`,
		"controller:\n  election_timeout: 1ms":        "not between 50ms and 1m",
		"controller:\n  fence_command: ipmi off; rm":  "no shell runs it",
		"controller:\n  fence_command: [a, [nested]]": "expected a single value",
	} {
		if _, err := Read("f.yaml", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestLogLinesCannotBeForged(t *testing.T) {
	for _, format := range []string{"text", "json"} {
		var log strings.Builder
		(&Config{LogFormat: format}).Logger(&log).Info("a\nb", "vm", "x\n\x1b[2J\r\u009b2J")
		if line := strings.TrimSuffix(log.String(), "\n"); strings.ContainsAny(line, "\n\r\x1b\u009b") {
			t.Errorf("%s: %q", format, line)
		}
	}
}
