package bmc

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
)

const maxFileSize = 64 * units.KiB

// device is what one host's file says.
type device struct {
	path, agent string
	options     []option
}

type option struct {
	name, value string
	line        int
}

var (
	optionName      = regexp.MustCompile(`^[a-z][a-z0-9_]*$`)
	secretName      = regexp.MustCompile(`pass|secret|token|key|community|_kg`)
	trailingComment = regexp.MustCompile(`\s[#;]`)
	// With these, an agent writes what it sends to the system's log or to a file.
	talkative = []string{"verbose", "verbose_level", "debug", "debug_file"}
)

func readDevice(path string) (*device, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a file", path)
	case info.Mode().Perm()&0o077 != 0:
		return nil, fmt.Errorf("%s holds secrets, and is open to other users; run 'chmod 600 %[1]s'", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return parseDevice(path, file)
}

// parseDevice reads lines of NAME=VALUE. Any part of a bad line could be a secret, so its errors quote none.
func parseDevice(path string, r io.Reader) (*device, error) {
	text, err := textfile.Read(path, r, maxFileSize)
	if err != nil {
		return nil, err
	}
	d, seen := &device{path: path}, map[string]int{}
	for n, line := range strings.Split(string(text), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, value, paired := strings.Cut(line, "=")
		o := option{strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", "_"), unquote(strings.TrimSpace(value)), n + 1}
		switch {
		case !paired || !optionName.MatchString(o.name):
			return nil, textfile.Errorf(path, o.line, "expected NAME=VALUE, like ip=10.0.1.11")
		case seen[o.name] > 0:
			return nil, textfile.Errorf(path, o.line, "the option of line %d is repeated", seen[o.name])
		case trailingComment.MatchString(o.value) && !secretName.MatchString(o.name):
			return nil, textfile.Errorf(path, o.line, "a comment needs a line of its own")
		case o.name == "action":
			return nil, textfile.Errorf(path, o.line, "vcsched chooses the action, so leave it out")
		case slices.Contains(talkative, o.name):
			return nil, textfile.Errorf(path, o.line, "with %s the agent could log its secrets, so leave it out", o.name)
		case o.name == "agent" && strings.ContainsAny(o.value, " \t"):
			return nil, textfile.Errorf(path, o.line, "the agent is one program; give each of its options a line")
		case o.name == "agent":
			d.agent = o.value
		default:
			d.options = append(d.options, o)
		}
		seen[o.name] = o.line
	}
	if d.agent == "" {
		return nil, textfile.Errorf(path, 0, "it names no fence agent; add a line like agent=fence_ipmilan")
	}
	return d, nil
}

// unquote takes off a pair of double quotes, as the agents do.
func unquote(value string) string {
	if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}

// blank takes the secrets out of what an agent has said, the longest first, since one may hold another.
func (d *device) blank(text string) string {
	for _, o := range slices.SortedFunc(slices.Values(d.options), func(a, b option) int { return cmp.Compare(len(b.value), len(a.value)) }) {
		if o.value != "" && secretName.MatchString(o.name) {
			text = strings.ReplaceAll(text, o.value, "[removed]")
		}
	}
	return text
}
