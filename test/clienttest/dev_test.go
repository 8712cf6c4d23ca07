//go:build ui || tools

package clienttest

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
)

// startDev builds vcsched and runs `vcsched dev` until the test ends.
func startDev(t *testing.T) (url, program string) {
	program = filepath.Join(t.TempDir(), "vcsched")
	output(t, exec.Command("go", "build", "-o", program, "../../cmd/vcsched"))
	dev := exec.Command(program, "dev", "--listen", "127.0.0.1:0")
	stdout, err := dev.StdoutPipe()
	must(t, err)
	must(t, dev.Start())
	t.Cleanup(func() {
		_ = dev.Process.Signal(os.Interrupt)
		_ = dev.Wait()
	})
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if url := regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(lines.Text()); url != "" {
			return url, program
		}
	}
	t.Fatal("dev ended without printing its address")
	return "", ""
}

func output(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	text, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, text)
	}
	return string(text)
}
