package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

// This file does what a page of the manual tells its reader to. CONTRIBUTING.md says how a page marks that.

var (
	fencedBlock = regexp.MustCompile("(?ms)(?:^<!-- (figures vary[^>]*) -->\n)?^```(\\w*) ?(\\S*)\n(.*?)^```")
	followAlong = regexp.MustCompile("follow along[^`]*`vcsched (dev[^`]*)`")
	// A command that only looks is repeated until the cluster has caught up with the page.
	onlyLooks = regexp.MustCompile(`^(vcsched (status|top|explain|advice|events|report|capacity|doctor|\w+ (list|show|sizes))|api (Get|List|Explain))|--dry-run|GetHistory`)

	errLeaderLost = errors.New("the cluster lost its leader during a command")
)

func TestTheManualsExamples(t *testing.T) {
	t.Parallel()
	pages, _ := filepath.Glob(repository + "/docs/*.md")
	// The pages mostly wait, so more of them run at once than t.Parallel would allow.
	var running errgroup.Group
	running.SetLimit(6)
	for _, path := range pages {
		// The API's page needs curl and jq, so TestExamplesOfTheAPI has it.
		if name := filepath.Base(path); name != "api.md" && strings.Contains(readPage(t, path), "\n$ ") {
			running.Go(func() error {
				t.Run(name, func(t *testing.T) { followPage(t, path, "sh") })
				return nil
			})
		}
	}
	_ = running.Wait()
}

// followPage begins again if a busy machine costs the cluster its leader, after which a command may or may not have taken effect.
func followPage(t *testing.T, path, shell string) {
	err := errLeaderLost
	for attempt := 0; attempt < 3 && errors.Is(err, errLeaderLost); attempt++ {
		err = followOnce(t, readPage(t, path), shell)
	}
	if err != nil {
		t.Error(err)
	}
}

func followOnce(t *testing.T, page, shell string) error {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	dir := t.TempDir()
	if err := os.CopyFS(filepath.Join(dir, "examples"), os.DirFS(repository+"/examples")); err != nil {
		return err
	}
	// A page must not find the cluster of whoever runs the test.
	config := filepath.Join(dir, "vcsched.yaml")
	if err := os.WriteFile(config, []byte("data_dir: data"), 0o644); err != nil {
		return err
	}
	environment := []string{"HOME=" + dir, "PATH=" + os.Getenv("PATH"), "TZ=UTC", "VCSCHED_CONFIG=" + config}
	start := func(program string, args ...string) (*terminalSession, error) {
		return startSession(ctx, t, dir, environment, program, args...)
	}
	addresses := map[string]string{}
	if match := followAlong.FindStringSubmatch(page); match != nil {
		dev, err := start("vcsched", append(strings.Fields(match[1]), "--listen", "127.0.0.1:0")...)
		if err != nil {
			return err
		}
		_, url, err := dev.readUntil(regexp.MustCompile(`(http://127\.0\.0\.1:\d+)\n`))
		if err != nil {
			return err
		}
		go func() { _, _ = io.Copy(io.Discard, dev.output) }()
		environment = append(environment, "VCSCHED_ADDR="+url)
		addresses["URL"], addresses["CONTROLLER"] = url, `$(vcsched status -o json | jq -r '.controllers[0].address')`
	}
	reader, err := start(shell)
	if err != nil {
		return err
	}

	if len(addresses) > 0 {
		// A reader takes longer to type than the hosts take to report.
		if err := reader.try("vcsched status", shownOutput{text: "...\nHosts: ..., of which 0 silent\n...\nLast round: ...\n..."}); err != nil {
			return err
		}
	}

	for _, block := range fencedBlock.FindAllStringSubmatch(page, -1) {
		variation, language, file, text := block[1], block[2], block[3], block[4]
		if file != "" {
			if err := os.WriteFile(filepath.Join(dir, file), []byte(text), 0o644); err != nil {
				return err
			}
		}
		if language != "console" {
			continue
		}
		for _, example := range strings.Split("\n"+text, "\n$ ")[1:] {
			command, shown, _ := strings.Cut(example, "\n")
			// The page's own addresses are never used.
			if name, _, _ := strings.Cut(command, "="); addresses[name] != "" {
				command = name + "=" + addresses[name]
			} else if regexp.MustCompile(`\d+(\.\d+){3}`).MatchString(command) {
				return fmt.Errorf("%s names an address outside URL and CONTROLLER", command)
			}
			if err := reader.try(command, shownOutput{shown, variation}); err != nil {
				return err
			}
		}
	}
	return nil
}

// terminalSession is a program that a reader has started.
type terminalSession struct {
	input  io.Writer
	output *bufio.Reader
}

func startSession(ctx context.Context, t *testing.T, dir string, environment []string, program string, args ...string) (*terminalSession, error) {
	command := exec.CommandContext(ctx, program, args...)
	command.Dir, command.Env, command.WaitDelay = dir, environment, scriptPatience
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	input, inputErr := command.StdinPipe()
	output, outputErr := command.StdoutPipe()
	if err := errors.Join(inputErr, outputErr, command.Start()); err != nil {
		return nil, err
	}
	t.Cleanup(func() { _ = command.Wait() })
	return &terminalSession{input, bufio.NewReader(output)}, nil
}

// readUntil returns the lines before the one that matches, and the pattern's group.
func (s *terminalSession) readUntil(end *regexp.Regexp) (before, group string, _ error) {
	var lines bytes.Buffer
	for {
		line, err := s.output.ReadString('\n')
		if err != nil {
			return "", "", fmt.Errorf("%w, after:\n%s", err, &lines)
		} else if match := end.FindStringSubmatch(line); match != nil {
			return lines.String(), match[1], nil
		}
		lines.WriteString(line)
	}
}

var exitLine = regexp.MustCompile(`^-- exit (\d+)\n`)

// try types a command into a shell. It must succeed, and print what is shown.
// One that fails is repeated too, since a new cluster refuses much until its hosts have reported.
func (s *terminalSession) try(command string, shown shownOutput) error {
	for deadline := time.Now().Add(scriptPatience); ; time.Sleep(500 * time.Millisecond) {
		fmt.Fprintf(s.input, "{ %s\n} </dev/null 2>&1; printf '\\n-- exit %%d\\n' $?\n", command)
		printed, status, err := s.readUntil(exitLine)
		switch {
		case err != nil:
			return err
		case status == "0" && shown.matches(printed):
			return nil
		case strings.Contains(printed, "look before you try again"), strings.Contains(printed, "no leader answers") && time.Now().After(deadline):
			return fmt.Errorf("%w: %s", errLeaderLost, printed)
		case status == "0" && !onlyLooks.MatchString(command) || time.Now().After(deadline):
			return fmt.Errorf("$ %s\nexited with %s, and printed\n%sbut the manual shows\n%s", command, status, printed, shown.text)
		}
	}
}
