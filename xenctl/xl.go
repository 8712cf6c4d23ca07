package xenctl

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
	"unicode"

	"github.com/vcsched/vcsched/xenctl/internal/xenstore"
)

// xl runs the xl command. Arguments go to it directly, never through a shell.
type xl struct {
	path  string
	store *xenstore.Client
	disks files
	*drbd
	// runDir holds a locked log for each xl that may outlive the process that started it.
	runDir string
	// grace is how long xl may take to clean up after a migration. It can wait twice 60 s for a guest.
	grace time.Duration
}

// processToken starts the names of this process's files in runDir.
var processToken = rand.Text()

func newXL(path string, store *xenstore.Client, runDir string) *xl {
	return &xl{path: path, store: store, drbd: newDRBD("/"), runDir: runDir, grace: 150 * time.Second}
}

func (id DomainID) argument() string { return strconv.Itoa(int(id)) }

func (x *xl) command(args ...string) *exec.Cmd {
	command := exec.Command(x.path, args...)
	// A guest's monitor keeps the directory and the environment for as long as the guest lives.
	command.Dir = "/"
	command.Env = []string{"LC_ALL=C", "PATH=" + os.Getenv("PATH") + ":/usr/sbin:/usr/bin:/sbin:/bin"}
	// Ctrl-C must not reach xl, which does not clean up when it is killed.
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return command
}

// run returns xl's output, and kills xl when the context ends.
func (x *xl) run(ctx context.Context, args ...string) (string, error) {
	if err := ctx.Err(); err != nil {
		return "", err
	}
	var stdout, stderr bytes.Buffer
	command := x.command(args...)
	command.Stdout, command.Stderr = &stdout, &stderr
	if err := command.Start(); err != nil {
		return "", err
	}
	if err := wait(ctx, command); errors.Is(err, errKilled) {
		return "", fmt.Errorf("xl %s: %w", args[0], ctx.Err())
	} else if err != nil {
		return "", xlError(command, err, stderr.String())
	}
	return stdout.String(), nil
}

var errKilled = errors.New("it hung, and was killed")

// wait kills the command and its helpers when the context ends, and then does not wait for ever.
func wait(ctx context.Context, command *exec.Cmd) error {
	exited := make(chan error, 1)
	go func() { exited <- command.Wait() }()
	select {
	case err := <-exited:
		return err
	case <-ctx.Done():
	}
	_ = syscall.Kill(-command.Process.Pid, syscall.SIGKILL)
	select {
	case <-exited: //nolint:errcheck // It can only say that it was killed.
	case <-time.After(time.Second):
	}
	return errKilled
}

// xlError puts xl's complaints on one line, without its progress.
func xlError(command *exec.Cmd, err error, stderr string) error {
	var lines []string
	for line := range strings.Lines(stderr) {
		line = strings.TrimSpace(line)
		if !progress.MatchString(line) && len(lines) < 8 {
			lines = append(lines, line)
		}
	}
	const most = 1000
	text := strings.Join(lines, "; ")
	if len(text) > most { // the start of a secret word would not be concealed
		text = strings.TrimRightFunc(text[:most], func(r rune) bool { return !unicode.IsSpace(r) })
	}
	return fmt.Errorf("xl %s: %w: %q", command.Args[1], err, text)
}

// job is an xl that changes what runs on the host, and carries on if this process dies.
//
// Its standard error is a locked file. The lock lasts exactly as long as xl can act: the monitor
// that xl leaves behind for a guest replaces descriptors 0 to 2, though it keeps all others.
type job struct {
	*exec.Cmd
	log *os.File
}

func (x *xl) start(command *exec.Cmd) (*job, error) {
	log, err := x.tempFile()
	if err != nil {
		return nil, err
	}
	command.Stderr = log
	if err = syscall.Flock(int(log.Fd()), syscall.LOCK_EX); err == nil {
		err = command.Start()
	}
	if err != nil {
		discard(log)
		return nil, err
	}
	return &job{command, log}, nil
}

func (j *job) wait(ctx context.Context) error {
	defer discard(j.log)
	if err := wait(ctx, j.Cmd); err != nil {
		stderr, _ := os.ReadFile(j.log.Name())
		return xlError(j.Cmd, err, string(stderr))
	}
	return nil
}

func (x *xl) tempFile() (*os.File, error) {
	if err := os.MkdirAll(x.runDir, 0o700); err != nil {
		return nil, err
	}
	return os.CreateTemp(x.runDir, processToken)
}

func discard(file *os.File) {
	os.Remove(file.Name())
	file.Close()
}

// awaitOrphans waits for the jobs of other processes.
func (x *xl) awaitOrphans(ctx context.Context) error {
	paths, _ := filepath.Glob(filepath.Join(x.runDir, "*"))
	for _, path := range paths {
		if strings.HasPrefix(filepath.Base(path), processToken) {
			continue
		}
		if err := awaitUnlocked(ctx, path); err != nil {
			return fmt.Errorf("waiting for the xl that writes to %s: %w", path, err)
		}
	}
	return nil
}

func awaitUnlocked(ctx context.Context, path string) error {
	log, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer log.Close()
	for syscall.Flock(int(log.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(100 * time.Millisecond):
		}
	}
	os.Remove(path)
	return nil
}
