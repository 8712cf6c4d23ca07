//go:build tools

package clienttest

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

var (
	consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")
	number       = regexp.MustCompile(`\d+(\\\.\d+)?`)
)

// TestAPIManual runs the manual's commands in one shell. In what they are said to print,
// a number stands for any number and "…" for any text.
func TestAPIManual(t *testing.T) {
	url, program := startDev(t)
	overview, err := vcschedv1connect.NewClusterServiceClient(http.DefaultClient, url).GetOverview(t.Context(), &pb.GetOverviewRequest{})
	must(t, err)
	// The manual's own addresses are never used.
	addresses := map[string]string{"URL": url, "CONTROLLER": overview.Overview.Controllers[0].Address}

	const separator = "-- next --\n"
	script := "set -eu -o pipefail\n"
	var commands, outputs []string
	for _, block := range consoleBlock.FindAllStringSubmatch(readFile(t, "../../docs/api.md"), -1) {
		for line := range strings.Lines(block[1]) {
			command, isCommand := strings.CutPrefix(line, "$ ")
			if !isCommand {
				outputs[len(outputs)-1] += line
				continue
			}
			if name, _, _ := strings.Cut(command, "="); addresses[name] != "" {
				command = name + "=" + addresses[name] + "\n"
			}
			commands, outputs = append(commands, command), append(outputs, "")
			script += command + "printf -- '\\n" + separator + "'\n"
		}
	}
	if len(commands) == 0 || strings.Contains(script, "192.0.2.") {
		t.Fatalf("no examples, or one that names an address outside URL and CONTROLLER:\n%s", script)
	}

	shell := exec.Command("bash", "-c", script)
	shell.Dir = t.TempDir()
	shell.Env = []string{"HOME=" + shell.Dir, "VCSCHED_ADDR=" + url, "PATH=" + filepath.Dir(program) + ":" + os.Getenv("PATH")}
	printed := strings.Split(output(t, shell), separator)
	for i, command := range commands {
		pattern := strings.ReplaceAll(number.ReplaceAllString(regexp.QuoteMeta(strings.TrimSpace(outputs[i])), `[\d.]+`), "…", ".*")
		if got := strings.TrimSpace(printed[i]); !regexp.MustCompile("^" + pattern + "$").MatchString(got) {
			t.Errorf("%sprinted\n%s\nand the manual says\n%s", command, got, outputs[i])
		}
	}
}
