package main

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const repository = "../.."

func readPage(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// The lab's TestInstall runs the tutorial's second half.
func TestTheTutorialWorksOnDev(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*scriptPatience)
	defer cancel()
	laptop, _, _ := strings.Cut(readPage(t, repository+"/docs/tutorial.md"), "## On real hosts")
	start := strings.Fields(regexp.MustCompile("vcsched dev.*").FindString(laptop))
	dev := exec.CommandContext(ctx, "vcsched", append(start[1:], "--listen", "127.0.0.1:0")...)
	output, _ := dev.StdoutPipe()
	if err := dev.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = dev.Process.Signal(os.Interrupt); _ = dev.Wait() }()
	address := ""
	for lines := bufio.NewScanner(output); address == "" && lines.Scan(); {
		address = regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(lines.Text())
	}
	if address == "" {
		t.Fatal("dev printed no address")
	}
	go func() { _, _ = io.Copy(io.Discard, output) }()

	commands := regexp.MustCompile("(?m)^vcsched .*").FindAllString(laptop, -1)
	if len(commands) < 10 {
		t.Fatalf("the tutorial has only %q", commands)
	}
	for i, line := range commands {
		attempt := func() ([]byte, error) {
			command := exec.CommandContext(ctx, "vcsched", strings.Fields(line)[1:]...)
			command.Env = append(os.Environ(), "VCSCHED_ADDR="+address, "HOME="+t.TempDir())
			return command.CombinedOutput()
		}
		printed, err := attempt()
		for err != nil && bytes.Contains(printed, []byte("no leader answers")) { // a busy machine brings on elections
			printed, err = attempt()
		}
		if err != nil || len(printed) == 0 {
			t.Fatalf("%s: %v\n%s", line, err, printed)
		} else if i == 0 && !regexp.MustCompile(`Mode: +observe`).Match(printed) {
			t.Errorf("the tutorial begins in another mode:\n%s", printed)
		}
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	pages, _ := filepath.Glob(repository + "/docs/*.md")
	link, heading, notInAnchor := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`), regexp.MustCompile(`(?m)^#+ (.*)`), regexp.MustCompile(`[^\w -]`)
	for _, page := range append(pages, repository+"/README.md") {
		for _, parts := range link.FindAllStringSubmatch(readPage(t, page), -1) {
			target, anchors := page, map[string]bool{"": true}
			if parts[1] != "" {
				target = filepath.Join(filepath.Dir(page), parts[1])
			}
			text, err := os.ReadFile(target)
			for _, title := range heading.FindAllStringSubmatch(string(text), -1) {
				anchors[strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-")] = true
			}
			if err != nil || !anchors[parts[2]] {
				t.Errorf("%s links to %s, which is not there", filepath.Base(page), parts[0][1:])
			}
		}
	}
}
